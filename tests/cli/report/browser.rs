//! Drives the report in headless Chromium, over the DevTools protocol on a pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use super::{FAULTY_DIVE, TITLE, run_with_hostile_names};
use crate::support::{Folder, assert_has};

/// Chromium reads commands on descriptor 3 and answers on 4. As root it starts only without its sandbox.
const LAUNCH: &str = r#"[ "$(id -u)" = 0 ] && set -- "$@" --no-sandbox
exec timeout 300 "${DIVEMAP_CHROMIUM:-chromium}" --headless --disable-gpu --disable-quic --no-first-run --disable-sync \
  --disable-background-networking --disable-component-update --window-size=1200,1000 --remote-debugging-pipe "$@" \
  3<&0 4>&1 </dev/null >/dev/null 2>&1"#;

struct Browser {
    process: Child,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    /// What the page did unasked: requests, errors, dialogs.
    events: Vec<Value>,
}

impl Browser {
    fn open(folder: &Folder, page: &str) -> Self {
        let profile = format!("--user-data-dir={}", folder.path("profile").display());
        let mut command = Command::new("sh");
        let mut process =
            command.args(["-c", LAUNCH, "sh", &profile]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap());
        let mut browser = Self { process, answers, session: None, events: Vec::new() };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].clone();
        browser.session = Some(
            browser.call("Target.attachToTarget", json!({ "targetId": target, "flatten": true }))["sessionId"].clone(),
        );
        for domain in ["Page", "Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Page.navigate", json!({ "url": format!("file://{}", folder.path(page).display()) }));
        browser.value(
            "new Promise((done) => document.readyState === 'complete' ? done() : addEventListener('load', done))",
        );
        browser
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        let mut command = json!({ "id": 1, "method": method, "params": parameters });
        if let Some(session) = &self.session {
            command["sessionId"] = session.clone();
        }
        write!(self.process.stdin.as_mut().unwrap(), "{command}\0").expect("chromium runs");
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            let message: Value = serde_json::from_slice(bytes.strip_suffix(b"\0").expect("chromium answers")).unwrap();
            assert!(
                message["error"].is_null() && message["method"] != "Page.javascriptDialogOpening",
                "{method}: {message}"
            );
            if message["id"] == 1 {
                return message["result"].clone();
            }
            self.events.push(message);
        }
    }

    fn value(&mut self, script: &str) -> Value {
        let answer =
            self.call("Runtime.evaluate", json!({ "expression": script, "returnByValue": true, "awaitPromise": true }));
        assert!(answer["exceptionDetails"].is_null(), "{script}: {answer}");
        answer["result"]["value"].clone()
    }

    fn text(&mut self, selector: &str) -> String {
        self.value(&format!("document.querySelector('{selector}').textContent")).as_str().unwrap().to_owned()
    }

    /// The middle, the width and the height of an element on the screen.
    fn area(&mut self, selector: &str) -> [f64; 4] {
        let corners = format!("document.querySelector('{selector}').getBoundingClientRect()");
        let area = self.value(&format!(
            "((box) => [box.x + box.width / 2, box.y + box.height / 2, box.width, box.height])({corners})"
        ));
        serde_json::from_value(area).unwrap()
    }

    fn mouse(&mut self, kind: &str, x: f64, y: f64) {
        self.call(
            "Input.dispatchMouseEvent",
            json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 }),
        );
    }

    fn click(&mut self, selector: &str) {
        self.value(&format!("document.querySelector('{selector}').scrollIntoView({{ block: 'nearest' }})"));
        let [x, y, ..] = self.area(selector);
        ["mousePressed", "mouseReleased"].into_iter().for_each(|kind| self.mouse(kind, x, y));
    }

    /// The easting and northing that the map shows for a point of the screen.
    fn place(&mut self, x: f64, y: f64) -> Vec<f64> {
        self.call("Input.dispatchMouseEvent", json!({ "type": "mouseMoved", "x": x, "y": y }));
        numbers(&self.text("output"))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium leaves when its pipe closes.
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}

fn numbers(text: &str) -> Vec<f64> {
    text.split([' ', ',']).filter_map(|word| word.trim_end_matches('.').parse().ok()).collect()
}

#[test]
#[ignore = "needs chromium"]
fn the_report_works_offline_zooms_true_to_scale_and_prints() {
    let folder = run_with_hostile_names(FAULTY_DIVE);
    let mut page = Browser::open(&folder, "out/report.html");
    assert_eq!(page.text("h1"), TITLE);
    assert_has(&page.text(".verdict"), &["Position outage", "A hole in the coverage"]);
    assert!(page.area(".verdict li:nth-child(2)")[1] < 600.0, "both are on the first screen");
    let decoded = "Promise.all([...document.querySelectorAll('img, image')].map((picture) => picture.decode()))";
    assert_eq!(page.value(decoded).as_array().unwrap().len(), 7);

    // The warning's link brings the hole to the middle, where the pointer reads the place that the warning gives.
    let whole = page.area(".world .holes")[2];
    page.click(".verdict li:nth-child(2) a");
    let (view, hole) = (page.area(".view"), page.area(".world .holes"));
    assert!(
        hole[2] > 1.2 * whole && (hole[0] - view[0]).abs() < 3.0 && (hole[1] - view[1]).abs() < 3.0,
        "{view:?} {hole:?}"
    );
    let (stated, shown) = (numbers(&page.text(".verdict li:nth-child(2) span")), page.place(view[0], view[1]));
    assert!((stated[0] - shown[0]).abs() < 0.25 && (stated[1] - shown[1]).abs() < 0.25, "{stated:?} {shown:?}");

    // At each zoom the scale bar is as long as it says.
    for button in ["0", "2", "2"] {
        page.click(&format!("[data-zoom=\"{button}\"]"));
        let ([x, y, ..], bar_px) = (page.area(".view"), page.area(".scale")[2]);
        let measured = (page.place(x + 400.0, y)[0] - page.place(x - 400.0, y)[0]) * bar_px / 800.0;
        assert!((measured / numbers(&page.text(".scale"))[0] - 1.0).abs() < 0.02, "{measured}");
    }
    let ([x, y, ..], before) = (page.area(".view"), page.area(".world .holes"));
    [("mousePressed", 0.0), ("mouseMoved", 80.0), ("mouseReleased", 80.0)]
        .into_iter()
        .for_each(|(kind, by)| page.mouse(kind, x + by, y));
    assert!((page.area(".world .holes")[0] - before[0] - 80.0).abs() < 1.0);
    assert_eq!(page.area(".world .footprints")[2], 0.0);
    page.click("input[value=footprints]");
    assert!(page.area(".world .footprints")[2] > 100.0);

    // Nothing runs off the side of a phone, or of A4 paper.
    for (media, width) in [("screen", 390), ("print", 688)] {
        page.call("Emulation.setEmulatedMedia", json!({ "media": media }));
        page.call(
            "Emulation.setDeviceMetricsOverride",
            json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false }),
        );
        assert!(page.value("document.documentElement.scrollWidth").as_u64().unwrap() <= width, "{media}");
    }
    assert_eq!(page.area(".tools")[2], 0.0);
    // "JVBER" is "%PDF" in base 64.
    assert!(page.call("Page.printToPDF", json!({}))["data"].as_str().unwrap().starts_with("JVBER"));

    for event in &page.events {
        assert!(event["method"] != "Runtime.exceptionThrown" && event["method"] != "Log.entryAdded", "{event}");
        let url = event["params"]["request"]["url"].as_str().unwrap_or("data:");
        assert!(url.starts_with("data:") || url.ends_with("out/report.html"), "{url}");
    }
}
