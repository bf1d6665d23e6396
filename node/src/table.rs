//! Tables for people, in plain text.

use comfy_table::Table;
use comfy_table::presets::NOTHING;

pub fn plain_table<'a>(
    header: impl IntoIterator<Item = &'a str>,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let mut table = Table::new();
    table
        .load_style(NOTHING)
        .set_header(header.into_iter().collect::<Vec<_>>())
        .add_rows(rows);
    table
        .column_iter_mut()
        .for_each(|column| _ = column.set_padding((0, 3)));
    table.trim_fmt()
}
