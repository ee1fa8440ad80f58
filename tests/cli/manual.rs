//! The manual and the help texts say what is true.

use std::fs;
use std::path::Path;

use crate::support::{Folder, assert_has, in_repository, number};

#[test]
#[cfg(unix)]
fn the_tutorial_works_as_written() {
    let page = fs::read_to_string(in_repository("docs/tutorial.md")).unwrap();
    let script: String = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let folder = Folder::new();
    let programs = Path::new(env!("CARGO_BIN_EXE_divemap")).parent().unwrap();
    let mut shell = std::process::Command::new("sh");
    shell.env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
    let output = shell.current_dir(folder.path("")).args(["-ec", &script]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let layers: Vec<_> = page.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    assert!(layers.len() > 3 && layers.iter().all(|name| folder.path("result").join(name).exists()), "{layers:?}");
    assert!(folder.path("reef/surface.tif").exists());
    let truth = folder.table("truth/points.csv");
    let truth = truth.iter().find(|row| [&row["image"], &row["x"], &row["y"]] == ["00005.jpg", "240", "180"]).unwrap();
    for column in ["latitude_deg", "longitude_deg"] {
        let miss_deg = number(&folder.table("located.csv")[0], column) - number(truth, &format!("true_{column}"));
        assert!(miss_deg.abs() < 3e-6, "{column} is {miss_deg} off");
    }
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    let docs = fs::read_dir(in_repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let others = ["README.md", "datasets/README.md", "outputs/README.md"].map(|name| in_repository(name).into());
    let mut links = 0;
    for page in docs.chain(others).filter(|path| path.extension().is_some_and(|extension| extension == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        for target in text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(target.contains("://") || page.parent().unwrap().join(target).exists(), "{page:?}: {target}");
            links += 1;
        }
    }
    assert!(links > 50);
}

#[test]
fn every_command_has_an_example_and_a_completion() {
    let folder = Folder::new();
    let listed = |call: &[&str]| -> Vec<String> {
        let help = folder.run(call).stdout;
        let lines = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
        let names = lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        names.filter(|name| !["", "help", "calibrate"].contains(name)).map(str::to_owned).collect()
    };
    let (commands, completions) = (listed(&["--help"]), folder.run(&["completions", "bash"]).stdout);
    assert!(commands.len() >= 13, "{commands:?}");
    for name in &commands {
        assert_has(&folder.run(&[name, "--help"]).stdout, &["Example", &format!("  divemap {name} ")]);
        assert_has(&completions, &[name]);
    }
    for name in &listed(&["calibrate", "--help"]) {
        assert_has(&folder.run(&["calibrate", name, "--help"]).stdout, &["Example", &format!("calibrate {name} ")]);
    }
}
