use mdo_node::lab::{results::*, simulate::simulate};
fn main() {
    let a: Vec<String> = std::env::args().collect();
    let s = match mdo_node::files::Scenario::load(a[2].as_ref()) {
        Ok(s) => s,
        Err(e) => {
            eprintln!("{e}");
            std::process::exit(2)
        }
    };
    let r = if a[1] == "solve" {
        Results::central(&s.nodes)
    } else {
        Results::of_run(s.settings.method, &problems(&s.nodes), simulate(&s, &mut ()))
    };
    println!("{}", serde_json::to_string(&r).unwrap());
    std::process::exit(!r.status.is_success() as i32)
}
