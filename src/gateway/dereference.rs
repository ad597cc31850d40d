//! The call that a location URI stands for.

use std::sync::Arc;

use super::{Archive, Query};
use crate::{
    call::{Call, CallSet, Handle, Registry, Time, Token},
    clock,
    journal::Unavailable,
};

impl Archive {
    /// A URI works while its call is live or lingering, and in any case until the expiry that it was
    /// given with, unless its proviso is broken.
    pub async fn call_behind(
        &self,
        query: Query<'_>,
        token: &str,
    ) -> Result<Option<Arc<Call>>, Unavailable> {
        let Some(token) = Token::parse(token) else { return Ok(None) };
        let (rules, now) = (&query.config.rules, clock::now());
        let known = self.journal.call(token.call);
        let call = match known.clone().filter(|call| call.is_answerable(rules, now)) {
            Some(call) => Some(call),
            None => {
                // A client gives up on a URI that is called unknown, so that must be certain.
                self.journal.confirm(query.basis).await?;
                match (Box::pin(self.unexpired(&token, now)).await, known) {
                    // No expiry can be later than this.
                    (Err(_), Some(call)) => Some(call).filter(|call| {
                        now < call.answerable_until(rules) + query.config.held.uri_lifetime
                    }),
                    (found, _) => found?,
                }
            }
        };
        let Some(call) = call.filter(|call| token.opens(call)) else { return Ok(None) };
        let Some(proviso) = token.proviso else { return Ok(Some(call)) };
        let mut is_broken = self.journal.view().registry().breaks(proviso, &call, rules);
        if !is_broken && now > proviso.asked_at + rules.linger {
            // The view may have forgotten the key's next call by now.
            let reading =
                self.read(async |session| session.load_under(proviso.key, proviso.asked_at).await);
            let mut later = CallSet::default();
            reading.await.into_iter().flatten().for_each(|call| later.put(call));
            is_broken = Registry::over(None, &later).breaks(proviso, &call, rules);
        }
        Ok(Some(call).filter(|_| !is_broken))
    }

    /// Only the record knows the expiries that were given out.
    async fn unexpired(&self, token: &Token, now: Time) -> Result<Option<Arc<Call>>, Unavailable> {
        self.read(async |session| {
            let mut calls = session.load(&[token.call]).await?;
            if calls.is_empty() {
                calls =
                    session.load_under(Handle::of_former_id(token.call), Time::UNIX_EPOCH).await?;
            }
            let Some(call) = calls.pop().filter(|call| token.opens(call)) else { return Ok(None) };
            let expiry = session.uri_expiry(call.id).await?;
            Ok(expiry.is_some_and(|expiry| now < expiry).then_some(call))
        })
        .await
    }
}
