//! Numbers, enumerated attributes and short texts.

use std::{fmt::Display, ops::RangeInclusive};

use compact_str::format_compact;

use super::Warnings;
use crate::{
    call::MAX_TEXT,
    mlp::{Code, Fault},
    xml::{Element, decimal, excerpt},
};

pub fn number(element: &Element, range: RangeInclusive<f64>) -> Result<f64, String> {
    decimal(element.text()).filter(|value| range.contains(value)).ok_or_else(|| {
        let (name, text) = (&element.name, excerpt(element.text()));
        format!("{name} '{text}' is not a number from {} to {}", range.start(), range.end())
    })
}

pub fn required<'a>(parent: &'a Element, name: &str) -> Result<&'a Element, String> {
    parent.child(name).ok_or_else(|| format!("<{}> has no {name}", parent.name))
}

/// A number that a message can do without. A bad one is noted and left out.
pub fn optional_number(
    parent: &Element,
    name: &str,
    range: RangeInclusive<f64>,
    warnings: &mut Warnings,
) -> Option<f64> {
    warnings.salvage(number(parent.child(name)?, range), "it is left out")
}

pub fn text(element: &Element) -> Result<String, String> {
    match element.text() {
        "" => Err(format!("<{}> is empty", element.name)),
        text if text.len() > MAX_TEXT => {
            Err(format!("<{}> is longer than {MAX_TEXT} bytes", element.name))
        }
        text => Ok(text.into()),
    }
}

pub fn required_text(parent: &Element, name: &str) -> Result<String, String> {
    text(required(parent, name)?)
}

pub fn optional_text(parent: &Element, name: &str, warnings: &mut Warnings) -> Option<String> {
    warnings.salvage(text(parent.child(name)?), "it is left out")
}

pub fn short_attribute(element: &Element, name: &str) -> Option<String> {
    element.attribute(name).filter(|value| value.len() <= MAX_TEXT).map(String::from)
}

/// An attribute that takes one of `choices`, in any case.
pub fn choice<T: Copy + Display>(
    element: &Element,
    name: &str,
    choices: &[T],
    warnings: &mut Warnings,
) -> Result<Option<T>, Fault> {
    let Some(value) = element.attribute(name) else { return Ok(None) };
    let mut spellings = choices.iter().map(|choice| (*choice, format_compact!("{choice}")));
    let Some((choice, spelling)) =
        spellings.find(|(_, spelling)| spelling.eq_ignore_ascii_case(value))
    else {
        let choices: Vec<_> = choices.iter().map(T::to_string).collect();
        let (element, value, choices) = (&element.name, excerpt(value), choices.join(", "));
        return Err(Code::INVALID_ATTRIBUTE
            .because(format!("{element} {name} '{value}' is not one of {choices}")));
    };
    if spelling != value {
        warnings.add(format!("{} {name} '{value}' is read as {spelling}", element.name));
    }
    Ok(Some(choice))
}

/// The same where a bad value is noted and left out.
pub fn optional_choice<T: Copy + Display>(
    element: &Element,
    name: &str,
    choices: &[T],
    warnings: &mut Warnings,
) -> Option<T> {
    let choice = choice(element, name, choices, warnings).map_err(|fault| fault.info);
    warnings.salvage(choice, "it is left out").flatten()
}
