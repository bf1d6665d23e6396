//! The first line is a utility and the rest are constraints. Whatever is accepted is also solved.
#![no_main]

use mdo_model::{Place, Problem, ProblemText};

libfuzzer_sys::fuzz_target!(|input: &str| {
    let mut lines = input.split('\n').map(str::to_owned);
    let text = ProblemText {
        maximize: lines.next(),
        subject_to: lines.collect(),
        ..ProblemText::default()
    };
    match Problem::parse(&text) {
        Ok(problem) if input.len() < 60 => _ = mdo_model::solve([&problem]),
        Ok(problem) => _ = problem.roles(),
        Err(fault) => {
            let line = if let Place::SubjectTo(index) = fault.place {
                index + 1
            } else {
                0
            };
            assert!(
                input
                    .split('\n')
                    .nth(line)
                    .unwrap()
                    .get(fault.error.span)
                    .is_some(),
                "it points outside the text"
            );
        }
    }
});
