//! Indices, typed forms and warnings, through the commands.

use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, assert_near, assert_says, scenario};

const WAYS: [&str; 3] = [
    "solve s.toml",
    "simulate s.toml --method newton",
    "simulate s.toml --method admm",
];

fn pair(objective: &str, constraints: &str) -> Folder {
    Folder::with(format!(
        "edges = [['a', 'b']]\n[[node]]\nname = 'a'\n{objective}\n[[node]]\nname = 'b'\nsubject_to = [{constraints}]"
    ))
}

#[test]
fn typed_forms_have_their_known_optima_under_every_method() {
    for (objective, constraints, optimum) in [
        (
            "maximize = 'x^0.3 * y^0.7'",
            "'x + 2e6 * y <= 1e10'",
            json!({ "x": 3e9, "y": 3500 }),
        ),
        (
            "maximize = '(x * y * w)^(1 / 3)'",
            "'x + 2 * y + 3 * w <= 9'",
            json!({ "x": 3, "y": 1.5, "w": 1 }),
        ),
        (
            "minimise = 'x + 4 * y'",
            "'sqrt(x * y) >= 5'",
            json!({ "x": 10, "y": 2.5 }),
        ),
        (
            "maximize = 'x - y'",
            "'x^2 / y <= 3'",
            json!({ "x": 1.5, "y": 0.75 }),
        ),
        (
            "minimize = 'x^2 / y + y'",
            "'x + y <= 10'",
            json!({ "x": 0, "y": 0 }),
        ),
        (
            "maximize = 'sqrt(x * y) + log(w)'",
            "'y <= 0', 'x + w <= 4'",
            json!({ "w": 4 }),
        ),
        (
            "minimize = 'log(1 + exp(100 - x)) + x / 4'",
            "'x <= 500'",
            json!({ "x": 100.0 + 3_f64.ln() }),
        ),
        (
            "minimize = 'x * log(x / y)'",
            "'y <= 3'",
            json!({ "x": 3.0 / 1_f64.exp(), "y": 3 }),
        ),
        (
            "minimize = 'huber(x - 10, 1) + y^2 / 2'",
            "'x <= y + 2'",
            json!({ "x": 4, "y": 2 }),
        ),
        (
            "maximize = 'x * log2(1 + 2 / x) + y * log2(1 + 6 / y)'",
            "'x + y <= 8'",
            json!({ "x": 2, "y": 6 }),
        ),
    ] {
        for way in WAYS {
            let ran = pair(objective, constraints).run(&format!("{way} --json"));
            assert_eq!(ran.json()["status"], "converged", "{objective} by {way}");
            assert_near(&ran.json()["allocation"], &optimum, 1e-5);
        }
    }
}

#[test]
fn typed_forms_without_an_optimum_get_their_verdict() {
    for (objective, constraints, status) in [
        ("maximize = 'sqrt(x * y)'", "'y <= 1'", "unbounded"),
        ("maximize = 'x / (1 + x)'", "'x >= 1'", "unbounded"),
        (
            "minimize = 'x + y'",
            "'sqrt(x * y) >= 5', 'x <= 2', 'y <= 3'",
            "infeasible",
        ),
    ] {
        let ran = pair(objective, constraints).run("simulate s.toml --json");
        assert_eq!(ran.json()["status"], status, "{objective}");
    }
}

#[test]
fn the_papers_method_closes_in_on_a_product() {
    let ran = pair("maximize = 'sqrt(x * y)'", "'x + 2 * y <= 8'")
        .run("simulate s.toml --method multicast --rounds 3000 --json");
    assert_near(&ran.json()["allocation"], &json!({ "x": 4, "y": 2 }), 0.1);
}

#[test]
fn daemons_publish_indexed_names_and_follow_a_list_parameter() {
    let mut cluster = Cluster::new(&scenario("charging"));
    cluster.start(&["feeder", "car", "van"]);
    cluster.await_status(
        "car",
        json!({ "allocation": { "car[3]": 4, "car[4]": 5 }, "prices": { "slot[4]": 9 } }),
    );
    cluster.ask("feeder", "set spare[4]=2").succeeded();
    cluster.await_that("van", "a smaller slot", |status| {
        status["allocation"]["van[4]"].as_f64().unwrap_or(9.0) <= 2.0
    });
    cluster
        .ask("car", "set leaves=9")
        .assert_refused(&["list of 8", "t = 9"]);
}

#[test]
fn an_error_in_a_family_of_pools_points_into_its_own_key() {
    for (old, new, expected) in [
        (
            "spare[t]\", for = \"t in 1 to 8",
            "spare[t]\", for = \"t in 1 to 9",
            "s.toml:7:42: node feeder: `spare[t]` asks for number 9",
        ),
        (
            "\"slot[t]\", provides",
            "\"slot[t - 1]\", provides",
            "s.toml:7:25: node feeder: `t - 1` gives the index 0",
        ),
        (
            "need = 32 }",
            "need = 32 }\nmaximize = '0'",
            "both `maximize` and `minimize`",
        ),
    ] {
        Folder::with(scenario("charging").replace(old, new))
            .run("check s.toml")
            .assert_refused(&[expected]);
    }
}

#[test]
fn likely_slips_are_pointed_out_by_check_and_in_the_log() {
    let slips = "maximize = 'log(video-rate) - (charge + 20)^2 + log(e)'\n\
                 subject_to = ['video-rate <= 400 * Mbit', '-50 <= charge', \"e <= 4\\n-e + w <= 5\"]";
    let expected = [
        "`video_rate`",
        "`Mbit`",
        "free = [\"charge\"]",
        "`exp(1)`",
        "string 3 of `subject_to`",
    ];
    let text = format!("[[node]]\nname = 'a'\n{slips}");
    assert_says(&Folder::with(&text).run("check s.toml").err, &expected);
    let mut cluster = Cluster::new(&text);
    assert_says(&cluster.folder.run("check net/a/node.toml").err, &expected);
    cluster.start(&["a"]);
    expected
        .iter()
        .for_each(|words| cluster.await_log("a", words));
    for example in ["charging", "paths"] {
        assert_eq!(Folder::with(scenario(example)).run("check s.toml").err, "");
    }
}

#[test]
fn check_doubts_addresses_and_paths_that_cannot_work() {
    let cluster = Cluster::new(&format!(
        "release_after = 'never'\n{}",
        scenario("bandwidth")
    ));
    cluster.edit(
        "s1",
        &format!("127.0.0.1:{}", cluster.base_port + 1),
        "127.0.0.256:7400",
    );
    cluster.edit("s1", "key_file", "output_file = '~/amounts.json'\nkey_file");
    assert_says(
        &cluster.folder.run("check net/s1/node.toml").err,
        &["no IPv4 address", "`~` in ~/amounts.json"],
    );
}

#[test]
fn names_that_differ_only_in_normalisation_are_one() {
    let folder = Folder::with(
        "edges = [['caf\u{e9}', 'b']]
         node = [{ name = 'cafe\u{301}', pools = [{ name = 'r\u{e9}seau', provides = 6 }] },
                 { name = 'b', maximize = 'log(x)', pools = [{ name = 're\u{301}seau', uses = 'x' }] }]",
    );
    assert_near(
        &folder.run("simulate s.toml --json").json()["allocation"],
        &json!({ "x": 6 }),
        1e-6,
    );
}

#[test]
fn what_would_not_fit_in_memory_is_refused() {
    let long = format!("maximize = '{}x'", "x+".repeat(4_100_000));
    for objective in [&long, "maximize = 'sum(x for t in 1 to 1e9)'"] {
        pair(objective, "")
            .run("check s.toml")
            .assert_refused(&["limit of 8000000"]);
    }
}
