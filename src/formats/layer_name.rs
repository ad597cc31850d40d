//! Which of several layers or tables in one file is meant.

/// The only one, or else the one that is named for PSAPs.
pub fn psap_layer(mut names: Vec<String>) -> Result<Option<String>, String> {
    let is_named = |name: &String| {
        name.to_ascii_lowercase().rsplit('/').next().is_some_and(|name| name.contains("psap"))
    };
    if names.iter().any(is_named) {
        names.retain(is_named);
    }
    match names.len() {
        0 | 1 => Ok(names.pop()),
        _ => Err(format!(
            "it holds several layers or tables ({}); keep only the one that is meant",
            names.join(", ")
        )),
    }
}
