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
use url::Url;

use crate::{call::Number, mlp::Version};

/// Far enough for any retention period, and near enough that no date overflows.
const LONGEST_PERIOD: TimeDelta = TimeDelta::days(36_525);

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
