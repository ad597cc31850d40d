//! The lists of exchanges that belong to no call: refusals, and the access log.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{DEFAULT_PAGE, Records, Result, cut, page_size, parsed, text, time};
use crate::store::{Exchange, ExchangeFilter, ExchangeList, Kind, Outcome};

/// Empty fields do not count.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ExchangeSearch {
    /// The id of the network, PSAP or auditor
    pub peer: Option<String>,
    /// Such as report, query or hold
    pub kind: Option<String>,
    /// refused or unmatched
    pub outcome: Option<String>,
    /// Text in the request, the address or a warning
    pub text: Option<String>,
    /// At or after this date or time
    pub from: Option<String>,
    /// Before this date or time
    pub to: Option<String>,
    /// Entries in one page, 1000 at most
    pub limit: Option<u32>,
    /// The `next` of the page before
    pub cursor: Option<Uuid>,
}

#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct ExchangePage {
    pub exchanges: Vec<Exchange>,
    pub next: Option<Uuid>,
}

impl Records {
    /// A confined auditor gets its own PSAPs' refusals, and its own accesses.
    pub async fn exchanges(
        &self,
        list: ExchangeList,
        search: &ExchangeSearch,
    ) -> Result<ExchangePage> {
        let (limit, zone) = (page_size(search.limit, DEFAULT_PAGE)?, self.config.console.time_zone);
        let allowed = self
            .confinement()
            .map(|psaps| if list == ExchangeList::Amiss { psaps } else { self.auditor.as_slice() });
        let filter = ExchangeFilter {
            list,
            peers: Self::narrowed(text(&search.peer)?, allowed),
            kind: parsed(
                "kind",
                &search.kind,
                Kind::parse,
                &format!("one of {}", Kind::choices()),
            )?,
            outcome: parsed("outcome", &search.outcome, Outcome::parse, "refused or unmatched")?,
            text: text(&search.text)?,
            from: time("from", &search.from, zone)?,
            to: time("to", &search.to, zone)?,
        };
        let mut exchanges = self.store.exchanges(&filter, search.cursor, limit + 1).await?;
        let next = cut(&mut exchanges, limit).map(|exchange| exchange.id);
        // One query can name many callers, and be answered about some.
        let hidden = self
            .hidden_among(
                exchanges
                    .iter()
                    .filter(|_| list == ExchangeList::Amiss)
                    .map(|exchange| exchange.id),
            )
            .await?;
        exchanges.retain(|exchange| !hidden.contains(&exchange.id));
        Ok(ExchangePage { exchanges, next })
    }
}
