//! Impairment, events, traces, reports and sweeps.

use serde_json::json;

use crate::common::{Folder, assert_near, assert_says, scenario};

const BAD_LINK: &str =
    "--latency 1ms --jitter 1ms --loss 5% --burst 2 --duplicate 5% --reorder 5% --rate 10Mbit";

#[test]
fn a_bad_network_changes_the_time_and_never_the_answer() {
    let folder = Folder::with(scenario("storage"));
    let clean = folder
        .run("simulate s.toml --method multicast --rounds 100 --json")
        .json();
    for engine in ["testbed", "simulate"] {
        let bad = folder
            .run(&format!(
                "{engine} s.toml --method multicast --rounds 100 --json {BAD_LINK}"
            ))
            .json();
        assert_eq!(bad["nodes"], clean["nodes"]);
        assert!(bad["seconds"].as_f64() > Some(0.1));
    }
}

#[test]
fn a_seed_repeats_a_simulation() {
    let folder = Folder::with(scenario("quota"));
    let run = |seed: u32| {
        folder
            .run(&format!("simulate s.toml --json {BAD_LINK} --seed {seed}"))
            .succeeded()
            .out
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn an_outage_that_drops_the_connection_loses_no_round() {
    let text = format!(
        "timeout = '500ms'\n{}[[event]]\nat = '400ms'\ncut = ['s1', 's2']\nfor = '1s'",
        scenario("bandwidth")
    );
    let (flags, folder) = (
        "--method multicast --rounds 500 --latency 2ms --json",
        Folder::with(text),
    );
    let undisturbed = Folder::with(scenario("bandwidth"))
        .run(&format!("simulate s.toml {flags}"))
        .json();
    for engine in ["testbed", "simulate"] {
        let result = folder
            .run(&format!("{engine} s.toml {flags} --trace t.csv"))
            .succeeded()
            .json();
        assert_eq!(result["nodes"], undisturbed["nodes"]);
        let trace = folder.read("t.csv");
        let rounds = trace
            .lines()
            .filter(|row| row.starts_with("s1,"))
            .map(|row| row.split(',').nth(2).unwrap());
        assert!(
            rounds
                .map(|round| round.parse::<u64>().unwrap())
                .eq(0..=500)
        );
    }
}

#[test]
fn events_end_at_the_new_optimum() {
    let events = r#"
        [[event]]
        at = "500ms"
        kill = "n4"
        for = "500ms"
        [[event]]
        at = "700ms"
        change = "n2"
        maximize = "10 * log(rate2)"
    "#;
    let folder = Folder::with(format!("timeout = '1s'\n{}{events}", scenario("quota")));
    for engine in ["testbed", "simulate", "solve"] {
        let result = folder
            .run(&format!("{engine} s.toml --json"))
            .succeeded()
            .json();
        assert_near(
            &result["allocation"],
            &json!({ "rate1": 455, "rate2": 4550, "rate3": 900, "rate4": 1820 }),
            1e-5,
        );
    }
}

#[test]
fn names_stay_text_in_reports_and_traces() {
    let folder = Folder::with(
        scenario("bandwidth")
            .replace("\"s1\"", r#"'<b>&"'"#)
            .replace("\"s2\"", "'=1,2'"),
    );
    let flags = "--method multicast --rounds 95 --report r.html --plots plots --trace t.csv --trace-every 10";
    folder.run(&format!("simulate s.toml {flags}")).succeeded();
    for page in [folder.read("r.html"), folder.read("plots/topology.svg")] {
        assert_says(&page, &["&lt;b&gt;&amp;"]);
        assert!(!page.contains("<b>&"));
    }
    let mut trace = csv::Reader::from_path(folder.path("t.csv")).unwrap();
    let rows: Vec<csv::StringRecord> = trace.records().map(Result::unwrap).collect();
    for name in ["<b>&\"", "'=1,2"] {
        let rounds: Vec<&str> = rows
            .iter()
            .filter(|row| &row[0] == name)
            .map(|row| &row[2])
            .collect();
        assert_eq!(
            rounds,
            [
                "0", "10", "20", "30", "40", "50", "60", "70", "80", "90", "95"
            ]
        );
    }
}

#[test]
fn a_sweep_runs_every_combination() {
    let folder = Folder::with(scenario("bandwidth"));
    let grid =
        "--methods admm,multicast --latencies 1ms,20ms --losses 0%,5% --seeds 1,2 --rounds 200";
    let ran = folder
        .run(&format!(
            "sweep s.toml {grid} --csv runs.csv --plot runs.svg"
        ))
        .succeeded();
    assert_says(&ran.out, &["admm", "multicast", "20 ms"]);
    assert_eq!(folder.read("runs.csv").lines().count(), 1 + 16);
    assert_says(&folder.read("runs.svg"), &["<svg", "multicast"]);
}
