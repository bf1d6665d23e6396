//! The local step, the codec and the parser.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use mdo_model::{Layout, LocalStep, Problem, ProblemText};
use mdo_node::files::Scenario;
use mdo_node::lab::simulator::{Notice, Simulator};
use mdo_proto::Frame;

const STORAGE: &str = include_str!("../../deploy/scenarios/storage.toml");
const ABILENE: &str = include_str!("../../deploy/scenarios/abilene.toml");
const NESTED: &str =
    "[[node]]\nname = 'a'\nmaximize = 'log(1 + 2 * p + q)'\nsubject_to = 'norm(p, q) <= 1'";

fn local_step(criterion: &mut Criterion) {
    for (name, text) in [
        ("storage", STORAGE),
        ("abilene", ABILENE),
        ("nested", NESTED),
    ] {
        let scenario = Scenario::parse(text).unwrap();
        let problem = scenario
            .nodes
            .iter()
            .map(|node| &node.problem)
            .max_by_key(|p| p.variables().len())
            .unwrap();
        let (mut step, count) = (
            LocalStep::new(problem, &Layout::default()),
            problem.variables().len(),
        );
        let (weights, mut centre, mut x, mut turn) =
            (vec![1.0; count], vec![1.0; count], vec![0.0; count], 0);
        criterion.bench_function(&format!("local step/{name}"), |bencher| {
            bencher.iter(|| {
                // The centre drifts, as it does from round to round.
                turn = (turn + 1) % 7;
                centre
                    .iter_mut()
                    .enumerate()
                    .for_each(|(v, centre)| *centre = 1.0 + 1e-3 * ((v + turn) % 7) as f64);
                step.solve(&weights, &centre, &mut x).unwrap();
            })
        });
    }
}

/// The largest round message of a simulated run.
fn round_frame(text: &str) -> Frame {
    let (scenario, mut simulator, mut frames) = (
        Scenario::parse(text).unwrap(),
        Simulator::new(0),
        Vec::new(),
    );
    scenario
        .nodes
        .iter()
        .for_each(|node| _ = simulator.add_host(scenario.node_config(node)));
    (0..scenario.nodes.len()).for_each(|host| simulator.start(host));
    while simulator.step(
        Duration::from_millis(10),
        &mut |_, _, _, notice| match notice {
            Notice::Sent(frame) if frame.is_round() => frames.push(frame.clone()),
            _ => {}
        },
    ) {}
    frames.into_iter().max_by_key(Frame::encoded_len).unwrap()
}

fn codec(criterion: &mut Criterion) {
    let (frame, mut bytes) = (round_frame(ABILENE), Vec::new());
    criterion.bench_function("codec/encode", |bencher| {
        bencher.iter(|| {
            bytes.clear();
            frame.encode(&mut bytes).unwrap();
        })
    });
    frame.encode(&mut bytes).unwrap();
    criterion.bench_function("codec/decode", |bencher| {
        bencher.iter(|| Frame::decode(black_box(&bytes)).unwrap())
    });
}

fn parser(criterion: &mut Criterion) {
    for terms in [1_000, 100_000] {
        let sum: Vec<String> = (1..=terms).map(|v| format!("{v} * log(x{v})")).collect();
        let text = ProblemText {
            maximize: Some(sum.join(" + ")),
            ..ProblemText::default()
        };
        criterion.bench_function(&format!("parser/{terms} terms"), |bencher| {
            bencher.iter(|| Problem::parse(&text).unwrap())
        });
    }
}

criterion_group! {
    name = parts;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = local_step, codec, parser
}
criterion_main!(parts);
