//! Cells that hold a list, as JSON, Python, NumPy or PostgreSQL print it.

/// The items of a cell such as `[1, 2]`, `['a' 'b']` or `{a,b}`, without their quotes.
pub(crate) fn items(cell: &str) -> Option<impl Iterator<Item = &str>> {
    let inside = |open: char, close: char| cell.strip_prefix(open)?.strip_suffix(close);
    let mut rest =
        inside('[', ']').or_else(|| inside('{', '}')).or_else(|| inside('(', ')').filter(|rest| rest.contains(',')))?;
    let has_commas = rest.contains(',');
    Some(std::iter::from_fn(move || {
        rest = rest.trim_start();
        let item;
        (item, rest) = match rest.chars().next()? {
            quote @ ('"' | '\'') => rest[1..].split_once(quote).unwrap_or((&rest[1..], "")),
            _ => rest.split_at(
                if has_commas { rest.find(',') } else { rest.find(char::is_whitespace) }.unwrap_or(rest.len()),
            ),
        };
        rest = rest.trim_start().strip_prefix(',').unwrap_or(rest);
        Some(item.trim())
    }))
}

/// Replaces `out` with a cell's numbers, and tells whether it is a list of numbers and nothing else.
pub(crate) fn numbers(cell: &str, out: &mut Vec<f64>) -> bool {
    out.clear();
    items(cell).is_some_and(|mut items| {
        items.all(|item| {
            // NumPy 2 prints its scalars like this.
            let item =
                item.strip_prefix("np.").and_then(|call| call.split_once('(')?.1.strip_suffix(')')).unwrap_or(item);
            fast_float2::parse(item).map(|number| out.push(number)).is_ok()
        })
    })
}

/// Appends text as an item that [`items`] reads back.
#[cfg(any(feature = "json", feature = "parquet"))]
pub(super) fn push_quoted(text: &str, out: &mut String) {
    let quote = if text.contains('"') { "'" } else { "\"" };
    out.extend([quote, text, quote]);
}
