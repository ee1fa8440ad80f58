//! End-to-end tests of the `divemap` binary. They share one test program, which links once.

mod align;
mod bags;
mod camera;
mod ingest;
mod manual;
mod map;
mod measure;
mod nav;
mod pipeline_file;
mod rehearse;
mod render;
mod report;
mod slurm;
mod structure;
mod support;
mod trial;
mod verdict;
mod whole_job;
