//! Numbers as senders write them, whatever their locale.

/// With a point or a comma for its decimal mark.
pub fn decimal(text: &str) -> Option<f64> {
    let text = text.trim();
    let with_point = || text.replacen(',', ".", 1).parse();
    text.parse().or_else(|_| with_point()).ok().filter(|value: &f64| value.is_finite())
}

/// The same for an uncertainty. Where a comma may as well group thousands, the larger reading is safe.
pub fn size(text: &str) -> Option<f64> {
    let mut groups = text.trim().split([',', ' ', '\u{a0}']);
    let is_grouped = groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| group.split('.').next().is_some_and(|whole| whole.len() == 3));
    if is_grouped { decimal(&text.replace([',', ' ', '\u{a0}'], "")) } else { decimal(text) }
}
