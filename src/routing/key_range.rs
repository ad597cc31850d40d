//! A set of keys as the configuration writes it.

use std::{fmt, str::FromStr};

use crate::call::{AskedKey, Key, KeyType};

/// `2025110000`, `2025110000-2025119999` or `MUC-*`, each perhaps after `NA:` or `LOCAL:`.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyRange {
    kind: KeyType,
    values: Values,
}

#[derive(Clone, Debug, PartialEq)]
enum Values {
    /// From one value to another of the same length. They differ only if both are digits.
    Between(String, String),
    Prefix(String),
}

impl FromStr for KeyRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let AskedKey { kind, value } = AskedKey::from_text(text);
        let kind = kind.unwrap_or_default();
        let values = match (value.strip_suffix('*'), value.split_once('-')) {
            _ if value.is_empty() => return Err("a key cannot be empty".into()),
            _ if value.trim_end_matches('*').contains('*') => {
                return Err(format!("in '{text}', '*' may only stand at the end"));
            }
            (Some(prefix), _) => Values::Prefix(prefix.into()),
            (None, Some((low, high))) if is_digits(low.trim()) && is_digits(high.trim()) => {
                let (low, high) = (low.trim(), high.trim());
                if low.len() != high.len() || low > high {
                    return Err(format!(
                        "the range '{text}' must run upwards between two keys of the same length"
                    ));
                }
                Values::Between(low.into(), high.into())
            }
            _ => {
                let key = Key::new(kind, &value);
                Values::Between(key.value.clone(), key.value)
            }
        };
        Ok(Self { kind, values })
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

impl KeyRange {
    pub fn contains(&self, key: &Key) -> bool {
        self.kind == key.kind
            && [key.essence(), &key.value].into_iter().any(|value| self.holds(value))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.kind == other.kind
            && match (&self.values, &other.values) {
                (Values::Between(a, _), Values::Between(b, _)) => {
                    let holds = |range: &Self, value| range.contains(&Key::new(range.kind, value));
                    holds(self, b) || holds(other, a)
                }
                (Values::Prefix(a), Values::Prefix(b)) => a.starts_with(b) || b.starts_with(a),
                (Values::Prefix(prefix), Values::Between(low, _)) => {
                    let lowest = format!("{prefix:0<width$}", width = low.len());
                    low.starts_with(prefix) || other.holds(&lowest)
                }
                (Values::Between(..), Values::Prefix(_)) => other.overlaps(self),
            }
    }

    /// Each of its keys, unless it has more than `at_most`.
    pub fn keys(&self, at_most: usize) -> Option<Vec<Key>> {
        let Values::Between(low, high) = &self.values else { return None };
        if low == high {
            return (at_most > 0).then(|| vec![Key::new(self.kind, low)]);
        }
        let (from, to): (u128, u128) = (low.parse().ok()?, high.parse().ok()?);
        let key = |number| Key::new(self.kind, &format!("{number:0width$}", width = low.len()));
        (to - from < at_most as u128).then(|| (from..=to).map(key).collect())
    }

    fn holds(&self, value: &str) -> bool {
        match &self.values {
            Values::Prefix(prefix) => value.starts_with(prefix),
            Values::Between(low, high) if low == high => value == low,
            Values::Between(low, high) => {
                value.len() == low.len()
                    && is_digits(value)
                    && (low.as_str()..=high.as_str()).contains(&value)
            }
        }
    }
}

impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let value = match &self.values {
            Values::Prefix(prefix) => format!("{prefix}*"),
            Values::Between(low, high) if low == high => low.clone(),
            Values::Between(low, high) => format!("{low}-{high}"),
        };
        Key { kind: self.kind, value }.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(range: &str, kind: KeyType, key: &str) -> bool {
        range.parse::<KeyRange>().unwrap().contains(&Key::new(kind, key))
    }

    #[test]
    fn a_range_holds_keys_of_its_own_type_and_length() {
        assert!(holds("2025550100-2025550199", KeyType::Na, "202-555-0199"));
        assert!(!holds("2025550100-2025550199", KeyType::Na, "20255501500"));
        assert!(!holds("2025550100-2025550199", KeyType::Local, "2025550150"));
        assert!(holds("LOCAL:MUC-*", KeyType::Local, "MUC-7"));
        assert!(holds("local:MUC-7", KeyType::Local, "MUC-7"));
        assert!(!holds("LOCAL:MUC-*", KeyType::Na, "MUC-7"));
    }

    #[test]
    fn a_range_that_cannot_be_meant_is_refused() {
        for text in ["", "200-100", "100-2000", "A*B"] {
            assert!(text.parse::<KeyRange>().is_err(), "{text}");
        }
    }
}
