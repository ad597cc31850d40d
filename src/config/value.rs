//! Values that are written as text. Parsing them while the file is read gives errors their line.

use std::{
    fmt::{self, Display},
    marker::PhantomData,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use chrono::TimeDelta;
use ipnet::IpNet;
use serde::{
    Deserialize, Deserializer,
    de::{Error, Visitor},
};
use toml::Spanned;
use url::Url;

use crate::{call::Number, mlp::Version};

/// Far enough for any retention period, and near enough that no date overflows.
const LONGEST_PERIOD: TimeDelta = TimeDelta::days(36_525);

/// What is wrong, and at which byte of the file.
pub struct Problem {
    pub offset: usize,
    pub cause: String,
}

pub fn at<T>(place: &Spanned<T>) -> impl Fn(String) -> Problem + use<T> {
    let offset = place.span().start;
    move |cause| Problem { offset, cause }
}

/// A list for a message. Thousands of PSAPs must not make one of thousands of names.
pub fn some_of(names: impl IntoIterator<Item = impl Display>) -> String {
    const NAMED: usize = 12;
    let mut names = names.into_iter();
    let first: Vec<_> = names.by_ref().take(NAMED).map(|name| name.to_string()).collect();
    match names.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// The same for lines.
pub fn first_few(mut lines: Vec<String>, what: &str) -> Vec<String> {
    const SHOWN: usize = 40;
    if let more @ 1.. = lines.len().saturating_sub(SHOWN) {
        lines.truncate(SHOWN);
        lines.push(format!("there are {more} more {what}"));
    }
    lines
}

/// A text, or a list of them.
#[derive(Default)]
pub struct Several<T>(pub Vec<T>);

impl<'de, T: From<String>> Deserialize<'de> for Several<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "this value must be text in quotes, or a list of such")]
        enum Written {
            One(String),
            List(Vec<String>),
        }
        Ok(Self(match Written::deserialize(deserializer)? {
            Written::One(text) => vec![text.into()],
            Written::List(texts) => texts.into_iter().map(Into::into).collect(),
        }))
    }
}

#[derive(Clone)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(Text(PhantomData)).map(Self)
    }
}

struct Text<T>(PhantomData<T>);

impl<T: FromStr<Err: Display>> Visitor<'_> for Text<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("text in quotes")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    /// A bare number may lack more than its quotes, such as a period's unit.
    fn visit_i64<E: Error>(self, number: i64) -> Result<T, E> {
        self.visit_str::<E>(&number.to_string())?;
        Err(E::custom(format!("write {number} in quotes")))
    }
}

#[derive(Clone, Copy)]
pub struct Period(pub TimeDelta);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let period = humantime::parse_duration(text)
            .ok()
            .and_then(|duration| TimeDelta::from_std(duration).ok());
        let period = period.filter(|period| *period <= LONGEST_PERIOD);
        period.map(Self).ok_or_else(|| format!("'{text}' is not a period such as \"500ms\", \"30s\", \"10m\" or \"6h\", of 100 years at most"))
    }
}

pub fn positive(value: Option<Spanned<Parsed<Period>>>) -> Result<Option<TimeDelta>, Problem> {
    match value {
        Some(value) if value.get_ref().0.0.is_zero() => {
            Err(at(&value)("this period must be longer than zero".into()))
        }
        value => Ok(value.map(|value| value.into_inner().0.0)),
    }
}

pub struct PhoneNumber(pub Number);

impl FromStr for PhoneNumber {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Number::parse(text).map(Self).ok_or_else(|| format!("'{text}' is not a phone number"))
    }
}

pub struct Digits(pub String);

impl FromStr for Digits {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix('+').unwrap_or(text);
        let is_valid =
            (1..=6).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_valid
            .then(|| Self(digits.into()))
            .ok_or_else(|| format!("'{text}' is not one to six digits"))
    }
}

#[derive(Clone)]
pub struct Address(pub Url);

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = Url::parse(text).map_err(|error| format!("not a URL: {error}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("the URL must start with http:// or https://".into());
        }
        if url.password().is_some() || !url.username().is_empty() {
            return Err("the URL must hold no credentials; give them as id and password".into());
        }
        Ok(Self(url))
    }
}

/// Where a call can be sent.
pub struct Destination(pub String);

impl FromStr for Destination {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_dialable =
            Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "sip" | "sips" | "tel"));
        (is_dialable && !text.contains(' '))
            .then(|| Self(text.into()))
            .ok_or_else(|| format!("'{text}' is not a sip:, sips: or tel: URI"))
    }
}

impl FromStr for Version {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let version = Self::parse(text).or_else(|| Self::parse(&format!("{text}.0")));
        version.ok_or_else(|| format!("'{text}' is not one of {}", Self::choices()))
    }
}

/// An address to listen on, or `off`.
pub struct Binding(pub Option<SocketAddr>);

impl FromStr for Binding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = (text != "off").then(|| text.parse()).transpose();
        address.map(Self).map_err(|_| {
            format!("'{text}' is not a socket address such as \"127.0.0.1:9210\", nor \"off\"")
        })
    }
}

/// A network, or one address.
pub struct Subnet(pub IpNet);

impl FromStr for Subnet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let subnet = text.parse().or_else(|_| text.parse::<IpAddr>().map(Into::into));
        subnet.map(Self).map_err(|_| {
            format!("'{text}' is not an address or a network such as \"192.0.2.0/24\"")
        })
    }
}
