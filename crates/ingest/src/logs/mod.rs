//! Navigation logs: tables, sentences, DVL records and vehicle logs.
