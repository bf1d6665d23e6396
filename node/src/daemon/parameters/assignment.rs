//! New values for parameters, as a program gives them.

use std::collections::BTreeMap;

use mdo_model::{Parameter, Parameters, closest};

/// By `name`, or by `name[position]` for one number of a list.
pub type Assignments = BTreeMap<String, Parameter>;

fn number(text: &str) -> Option<f64> {
    let number = text.trim().replace('_', "").replace('−', "-").parse().ok();
    number.filter(|&number| Parameter::is_usable(number))
}

/// Reads words such as `demand=250`, `price[2]=4` and `price=[3,4]`.
pub fn parse(words: &[String]) -> Result<Assignments, String> {
    let mut assignments = Assignments::new();
    for word in words {
        let (target, text) = word.split_once('=').ok_or_else(|| {
            format!("{word:?} has no `=`; write NAME=NUMBER without spaces, as in demand=250")
        })?;
        let list = text
            .trim()
            .strip_prefix('[')
            .and_then(|text| text.strip_suffix(']'));
        let value = match list {
            Some(list) => list
                .split(',')
                .map(number)
                .collect::<Option<_>>()
                .map(Parameter::List),
            None => number(text).map(Parameter::Number),
        };
        let value = value.ok_or_else(|| {
            format!("{target:?} cannot be {text:?}; write a finite number such as 250 or 1.5e3, or a list such as [3,1.5]")
        })?;
        if assignments
            .insert(target.trim().to_owned(), value)
            .is_some()
        {
            return Err(format!("{target:?} is given twice; keep one"));
        }
    }
    Ok(assignments)
}

/// The parameters with the assignments made.
pub(super) fn apply(
    parameters: &Parameters,
    assignments: &Assignments,
) -> Result<Parameters, String> {
    let mut changed = parameters.clone();
    for (target, value) in assignments {
        if !value
            .numbers()
            .iter()
            .all(|&number| Parameter::is_usable(number))
        {
            return Err(format!(
                "{target:?} is out of range; keep it between 1e-300 and 1e300, or 0"
            ));
        }
        let indexed = target
            .strip_suffix(']')
            .and_then(|target| target.split_once('['));
        let (name, position) =
            indexed.map_or((&**target, None), |(name, position)| (name, Some(position)));
        let slot = Parameter::name(name).and_then(|name| changed.get_mut(&name));
        match (
            slot.ok_or_else(|| unknown(name, parameters))?,
            position,
            value,
        ) {
            (slot @ Parameter::Number(_), None, Parameter::Number(_)) => *slot = value.clone(),
            (Parameter::Number(_), ..) => {
                return Err(format!(
                    "{name} holds one number; give it one, with no index"
                ));
            }
            (Parameter::List(old), None, Parameter::List(new)) if new.len() == old.len() => {
                old.clone_from(new)
            }
            (Parameter::List(list), position, _) => {
                let length = list.len();
                let place =
                    position.and_then(|text| text.trim().parse::<usize>().ok()?.checked_sub(1));
                let (Some(entry), &Parameter::Number(new)) =
                    (place.and_then(|place| list.get_mut(place)), value)
                else {
                    return Err(format!(
                        "{name} is a list of {length}; give it that many numbers, or give one to {name}[1] up to {name}[{length}]"
                    ));
                };
                *entry = new;
            }
        }
    }
    Ok(changed)
}

fn unknown(name: &str, parameters: &Parameters) -> String {
    let remedy = match closest(name, parameters.keys().map(String::as_str)) {
        Some(near) => format!("did you mean {near}?"),
        None => "add it to `parameters` in the node's file, and reload".to_owned(),
    };
    format!("the node has no parameter {name:?}; {remedy}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(words: &str) -> Result<String, String> {
        let parameters = Parameters::from([
            ("demand".to_owned(), Parameter::Number(1.0)),
            ("price".to_owned(), Parameter::List(vec![1.0, 2.0])),
        ]);
        let words: Vec<String> = words.split(' ').map(str::to_owned).collect();
        let changed = apply(&parameters, &parse(&words)?)?;
        Ok(format!("{} {}", changed["demand"], changed["price"]))
    }

    #[test]
    fn numbers_lists_and_entries_are_set() {
        assert_eq!(set("demand=2_500 price[2]=-4").unwrap(), "2500 [1, -4]");
        assert_eq!(set("price=[5,.5]").unwrap(), "1 [5, 0.5]");
    }

    #[test]
    fn anything_else_is_refused_with_a_remedy() {
        for (words, remedy) in [
            ("demand", "NAME=NUMBER"),
            ("demand=", "finite number"),
            ("demand=nan", "finite number"),
            ("demand=1e999", "finite number"),
            ("demand=1,5", "finite number"),
            ("demand=1+x", "finite number"),
            ("demand=1 demand=2", "twice"),
            ("demnd=5", "did you mean demand?"),
            ("demand[1]=5", "one number"),
            ("price=5", "a list of 2"),
            ("price=[1]", "a list of 2"),
            ("price[0]=5", "a list of 2"),
            ("price[3]=5", "a list of 2"),
        ] {
            let error = set(words).unwrap_err();
            assert!(error.contains(remedy), "{words}: {error}");
        }
    }
}
