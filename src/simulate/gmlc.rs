//! A GMLC that answers `eme_lir` for the phones attached to it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Result;
use axum::{Router, extract::State};
use url::Url;

use super::{Phone, with_position};
use crate::{
    call::{Method, Time},
    clock,
    mlp::{
        self, Code, Fault, Form, Located, Service,
        read::{Envelope, Warnings},
    },
    task::lock,
    xml,
};

#[derive(Clone)]
pub struct Gmlc {
    pub url: Url,
    /// By the value of each of their identities.
    phones: Arc<Mutex<HashMap<String, Arc<Phone>>>>,
    delay: Duration,
}

impl Gmlc {
    /// Listens on loopback, and takes `delay` over each position.
    pub fn start(delay: Duration) -> Result<Self> {
        let socket = crate::edge::bind(([127, 0, 0, 1], 0).into())?;
        let gmlc = Self {
            url: format!("http://{}/", socket.local_addr()?).parse()?,
            phones: Arc::default(),
            delay,
        };
        let router = Router::new().fallback(answer).with_state(gmlc.clone());
        tokio::spawn(axum::serve(socket, router).into_future());
        Ok(gmlc)
    }

    pub fn attach(&self, phone: &Phone) {
        let shared = Arc::new(phone.clone());
        lock(&self.phones).extend(
            phone.call.identities.iter().map(|identity| (identity.value.clone(), shared.clone())),
        );
    }

    pub fn detach(&self, phone: &Phone) {
        let mut phones = lock(&self.phones);
        phone.call.identities.iter().for_each(|identity| drop(phones.remove(&identity.value)));
    }

    fn locate(&self, request: &str, at: Time) -> Result<Vec<Located>, Fault> {
        let root = xml::parse(request).map_err(|error| Code::SYNTAX.because(error))?;
        let mut warnings = Warnings::default();
        let request =
            mlp::read::location_request(&Envelope::open(&root, &mut warnings)?, &mut warnings)?;
        let phones = lock(&self.phones);
        let entries = request.targets.iter().map(|asked| {
            match asked.target.identities.iter().find_map(|identity| phones.get(&identity.value)) {
                Some(phone) => with_position(&phone.call, Some(phone.position(Method::AGnss, at))),
                None => Located {
                    outcome: Some(Err(Code::ABSENT_SUBSCRIBER.because("not attached here"))),
                    ..Located::echo(&asked.target)
                },
            }
        });
        Ok(entries.collect())
    }
}

async fn answer(State(gmlc): State<Gmlc>, request: String) -> String {
    // Its own work is part of the delay, and the position is of the moment of the answer.
    let (delay, at) = (tokio::time::sleep(gmlc.delay), clock::now() + gmlc.delay);
    let form = Form::default();
    let answer = gmlc.locate(&request, at).map_or_else(
        |fault| mlp::write::verdict(Service::EmergencyRequest, form.version, &fault),
        |entries| mlp::write::answer(Service::EmergencyRequest, &entries, &form, at),
    );
    delay.await;
    answer
}
