//! What auditors use: histories, figures, exports, and the sealed record behind them.

pub mod evidence;
pub mod exchanges;
pub mod export;
pub mod facts;
pub mod findings;
pub mod history;
pub mod indexer;
mod records;
pub mod resume;
pub mod retention;
pub mod sealer;
pub mod search;
mod signer;
pub mod statistics;
mod tally;
pub mod upkeep;
pub mod verify;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use chrono_tz::Tz;

pub use self::{records::Records, signer::Signer};
use crate::{
    call::{CallId, Time},
    journal::{Change, Entry, Unavailable},
    store::{self, Detail, Event, Exchange, Kind},
};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    BadRequest(String),
    #[error("there is no call {0}; it may have been purged")]
    NoSuchCall(CallId),
    #[error("{0}")]
    Tampered(String),
    #[error(
        "nothing more is sealed, because the database no longer has all that this key has signed; if it was restored from a backup, run `lrf audit resume`"
    )]
    Forked,
    #[error("{0}")]
    Unavailable(String),
    /// A file that goes with the signing key cannot be used.
    #[error("{0:#}")]
    File(#[from] anyhow::Error),
}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<Unavailable> for Error {
    fn from(cause: Unavailable) -> Self {
        Self::Unavailable(format!("this access cannot be recorded: {cause}"))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// The record of someone reading the record.
pub fn access(who: &str, address: Option<String>, what: &str, call: Option<CallId>) -> Entry {
    let exchange = Exchange {
        peer: Some(who.into()),
        address,
        request: Exchange::keepable(what),
        ..Exchange::begin(Kind::Access)
    };
    Entry {
        events: call.map(|call| Event { call, detail: Detail::default() }).into_iter().collect(),
        ..Entry::new(exchange, Change::None)
    }
}

/// A field that was filled in.
fn given(field: &Option<String>) -> Option<&str> {
    field.as_deref().map(str::trim).filter(|text| !text.is_empty())
}

/// The same as a value that the database can take.
fn text(field: &Option<String>) -> Result<Option<String>> {
    match given(field) {
        Some(text) if text.contains('\0') => {
            Err(Error::BadRequest("a search cannot hold a NUL character".into()))
        }
        text => Ok(text.map(String::from)),
    }
}

/// A field that must be of one form, which `form` describes.
fn parsed<T>(
    name: &str,
    field: &Option<String>,
    parse: impl Fn(&str) -> Option<T>,
    form: &str,
) -> Result<Option<T>> {
    given(field)
        .map(|text| parse(text).ok_or_else(|| Error::BadRequest(format!("{name} must be {form}"))))
        .transpose()
}

pub const MAX_PAGE: u32 = 1000;
const DEFAULT_PAGE: u32 = 50;

fn page_size(limit: Option<u32>, default: u32) -> Result<u32> {
    match limit {
        Some(0) => Err(Error::BadRequest("limit must be at least 1".into())),
        limit => Ok(limit.unwrap_or(default).min(MAX_PAGE)),
    }
}

/// Cuts rows to a page, and returns its last row if more follow.
fn cut<T>(rows: &mut Vec<T>, limit: u32) -> Option<&T> {
    let has_more = rows.len() > limit as usize;
    rows.truncate(limit as usize);
    rows.last().filter(|_| has_more)
}

/// A time with its offset, or a date or time of day in `zone`.
fn time(name: &str, field: &Option<String>, zone: Tz) -> Result<Option<Time>> {
    let Some(text) = given(field) else { return Ok(None) };
    let local = || {
        let formats = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M"];
        let local = formats
            .iter()
            .find_map(|format| NaiveDateTime::parse_from_str(&text.replace(' ', "T"), format).ok());
        let local =
            local.or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)))?;
        // The hour that a change to summer time skips means the one after.
        [0, 1].into_iter().find_map(|hours| {
            local.checked_add_signed(TimeDelta::hours(hours))?.and_local_timezone(zone).earliest()
        })
    };
    // In a URL, an offset's unescaped plus sign arrives as a space.
    let time: Option<Time> = text
        .parse()
        .or_else(|_| text.replace(' ', "+").parse())
        .ok()
        .or_else(|| Some(local()?.to_utc()));
    let time = time.filter(|time| (0..200_000_000_000).contains(&time.timestamp()));
    time.map(Some).ok_or_else(|| {
        Error::BadRequest(format!(
            "{name} must be a date or a time, such as 2026-01-31 or 2026-01-31T12:00:00Z"
        ))
    })
}
