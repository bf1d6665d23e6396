//! Remedies for text that cannot be read. None suggests something that would mean another thing.

use super::error::closest;
use super::functions::Function;
use super::lints::is_unit;

/// Functions of other languages, and how to write each here.
const FOREIGN: &[(&[&str], &str)] = &[
    (&["square", "sq"], "`x^2`"),
    (&["sum_squares", "sumsq"], "`x^2 + y^2`"),
    (&["cbrt"], "`x^(1 / 3)`"),
    (&["exp2"], "`2^x`"),
    (&["exp10"], "`10^x`"),
    (&["expm1"], "`exp(x) - 1`"),
    (&["pos", "relu"], "`max(x, 0)`"),
    (&["inv", "inv_pos"], "`1 / x`"),
    (&["entr", "entropy"], "`-x * log(x)`"),
    (&["rel_entr"], "`x * log(x / y)`"),
    (&["softplus"], "`log(1 + exp(x))`"),
    (
        &["logsumexp", "log_sum_exp", "lse"],
        "`log(exp(x) + exp(y))`",
    ),
    (&["geo_mean", "geomean"], "`sqrt(x * y)`"),
    (&["quad_over_lin"], "`x^2 / y`"),
    (&["norm1"], "`abs(x) + abs(y)`"),
    (&["norm_inf"], "`max(abs(x), abs(y))`"),
];
/// Near in spelling to one of ours, and nothing like it.
const UNRELATED: &[&str] = &[
    "sin", "sinh", "cos", "tan", "sign", "sgn", "mod", "mean", "prod", "erf",
];

pub(super) const OTHER_BASE: &str = "for a logarithm to another base, write `log(x) / log(3)`";

pub(super) fn for_unknown_function(word: &str) -> String {
    let word = word.to_lowercase();
    let near = closest(&word, Function::spellings()).filter(|_| !UNRELATED.contains(&&*word));
    let guess = match FOREIGN.iter().find(|(names, _)| names.contains(&&*word)) {
        Some((_, form)) => format!("write it as {form}. "),
        // It means the root in some languages, and the square in others.
        None if word == "sqr" => "did you mean `sqrt`? A square is `x^2`. ".to_owned(),
        None if word.starts_with("log") || word == "lg" => format!("{OTHER_BASE}. "),
        None => near.map_or(String::new(), |near| format!("did you mean `{near}`? ")),
    };
    format!(
        "{guess}The functions are {}; to multiply, write `*`, and for an index `[t]`",
        Function::list(|_| true)
    )
}

/// For a number with a name after it.
pub(super) fn for_suffix(number: &str, word: &str) -> String {
    let plain = "write a plain number such as `400` or `4e8`, in one unit throughout";
    if is_unit(word) {
        format!("numbers carry no units, so {plain}")
    } else if ["k", "K", "M", "G", "T", "m", "s", "h", "W", "B", "e", "E"].contains(&word)
        || !word.chars().skip(1).all(char::is_numeric)
    {
        format!(
            "if `{word}` is a unit, leave it out and {plain}; only if it is a variable, write `{number} * {word}`"
        )
    } else {
        format!("to multiply, write `{number} * {word}`")
    }
}
