//! Resolves the peers' tables: who may connect, and where the gateway sends.

use std::path::{Path, PathBuf};

use toml::Spanned;

use crate::{
    config::{
        ClientTls, Config, Endpoint, Locate, Network, Peer, Role, Secret, Verifier,
        data::data_file,
        file::{self, Login},
        value::{Address, Parsed, Period, Problem, Several, Subnet, at},
    },
    mlp::{Credentials, write::Manner},
};

/// Messages a second. A national network's worst minute is a few thousand.
const DEFAULT_RATE_LIMIT: u32 = 50_000;

impl Config {
    pub(super) fn add_networks(
        &mut self,
        tables: Vec<file::Network>,
        folder: &Path,
    ) -> Result<(), Problem> {
        for mut network in tables {
            let id = self.admit(network.login(), Role::Network, folder)?;
            let locate = network.locate.map(|mut table| {
                let keys = table.endpoint();
                let here = at(&keys.url);
                let endpoint = self.endpoint(keys, folder)?;
                let reply_to = table.asynchronous.then(|| {
                    self.public_url.clone().ok_or_else(|| {
                        here(
                            "asynchronous needs public_url, where the GMLC sends its answer".into(),
                        )
                    })
                });
                let manner = Manner {
                    version: endpoint.version,
                    service: table.service,
                    form: table.target,
                    reply_to: reply_to.transpose()?,
                };
                Ok(Locate { endpoint, manner })
            });
            let locate = locate.transpose()?;
            if network.operator.as_ref().is_some_and(|operator| operator.trim().is_empty()) {
                self.warnings.push(format!(
                    "the operator of '{id}' is empty, which sets it apart from the networks that name none; give a name or leave the key out"
                ));
            }
            self.rules.operators.extend(network.operator.map(|operator| (id.clone(), operator)));
            let file::Network { key_type, time_zone, assign_keys, .. } = network;
            self.networks.insert(
                id,
                Network {
                    key_type,
                    time_zone,
                    assign_keys,
                    locate,
                    subscribe: network.subscribe.unwrap_or(true),
                    place: self.networks.len(),
                },
            );
        }
        Ok(())
    }

    pub(super) fn add_handsets(
        &mut self,
        aml: file::Aml,
        gateways: Vec<file::SmsGateway>,
        folder: &Path,
    ) -> Result<(), Problem> {
        for mut gateway in gateways {
            self.admit(gateway.login(), Role::SmsGateway, folder)?;
        }
        self.rules.handset_wait =
            aml.wait.map_or(self.rules.handset_wait, |Parsed(Period(period))| period);
        self.rules.handset_margin = aml.margin_m.map_or(self.rules.handset_margin, f64::from);
        let offset = aml
            .hmac_key
            .as_ref()
            .map(Spanned::span)
            .or(aml.hmac_key_file.as_ref().map(Spanned::span))
            .unwrap_or_default()
            .start;
        let key = password(
            aml.hmac_key.map(Spanned::into_inner),
            aml.hmac_key_file.map(Spanned::into_inner),
            folder,
        );
        let in_its_words = |cause: String| {
            cause.split([';']).next().unwrap_or_default().replace("password", "hmac_key")
        };
        self.hmac_key = key.map_err(|cause| Problem { offset, cause: in_its_words(cause) })?;
        Ok(())
    }

    pub(super) fn admit(
        &mut self,
        login: Login,
        role: Role,
        folder: &Path,
    ) -> Result<String, Problem> {
        let (here, id) = (at(&login.id), login.id.into_inner());
        if id.is_empty()
            || id.len() > 128
            || id.trim() != id
            || id.contains(|c: char| c == ':' || c.is_control())
        {
            return Err(here(
                "an id is 1 to 128 bytes, with no ':' and no space at either end".into(),
            ));
        }
        if login.certificate_name.is_some()
            && self.tls.as_ref().is_none_or(|tls| tls.clients.is_none())
        {
            return Err(here(format!("the certificate_name of '{id}' needs tls.client_ca")));
        }
        let allow_from: Vec<_> =
            login.allow_from.into_iter().map(|Parsed(Subnet(subnet))| subnet).collect();
        let is_known_by_address = role == Role::Network
            && !allow_from.is_empty()
            && allow_from.iter().all(|subnet| subnet.prefix_len() > 0);
        let names_password = login.password.is_some()
            || login.password_file.is_some()
            || login.password_hash.is_some();
        let verifiers = match (login.password, login.password_file, login.password_hash) {
            (Some(Several(plain)), None, None) => {
                plain.into_iter().map(|text| plain_verifier(Some(text), None, folder)).collect()
            }
            (None, Some(Several(files)), None) => {
                files.into_iter().map(|file| plain_verifier(None, Some(file), folder)).collect()
            }
            (None, None, Some(Several(hashes))) => {
                hashes.into_iter().map(Verifier::hashed).collect()
            }
            _ => Ok(Vec::new()),
        };
        let verifiers: Vec<_> = verifiers.map_err(&here)?;
        let needs_none =
            !names_password && (login.certificate_name.is_some() || is_known_by_address);
        if verifiers.len() > 2 {
            return Err(here(format!(
                "'{id}' may have two passwords at most: the old and the new"
            )));
        }
        if verifiers.is_empty() && !needs_none {
            let others = if role == Role::Network {
                "a certificate_name or allow_from"
            } else {
                "a certificate_name"
            };
            return Err(here(format!(
                "'{id}' needs exactly one of password, password_file and password_hash, or else {others}"
            )));
        }
        let rate_limit = login.rate_limit.map_or(DEFAULT_RATE_LIMIT, Into::into);
        match self.peers.insert(
            id.clone(),
            Peer {
                id: id.clone(),
                role,
                verifiers,
                confined_to: None,
                certificate_name: login.certificate_name,
                allow_from,
                rate_limit,
                axis_order: login.axis_order,
            },
        ) {
            Some(_) => Err(here(format!("the id '{id}' is used twice"))),
            None => Ok(id),
        }
    }

    pub(super) fn warn_if_plain(&mut self, url: &url::Url) {
        if url.scheme() == "http" && !is_loopback(url) {
            self.warnings.push(format!(
                "{url} is plain HTTP, so passwords and locations cross the network unencrypted"
            ));
        }
    }

    pub(super) fn endpoint(
        &mut self,
        table: file::Endpoint,
        folder: &Path,
    ) -> Result<Endpoint, Problem> {
        let (here, Parsed(Address(url))) = (at(&table.url), table.url.into_inner());
        let password = password(table.password, table.password_file, folder).map_err(&here)?;
        let [ca, cert, key] =
            [table.ca, table.cert, table.key].map(|path| path.map(|path| folder.join(path)));
        if url.scheme() == "http" && (ca.is_some() || cert.is_some()) {
            return Err(here("ca and cert need an https:// URL".into()));
        }
        self.warn_if_plain(&url);
        Ok(Endpoint {
            url,
            credentials: Credentials {
                id: table.id.unwrap_or_else(|| "lrf".into()),
                password: password.map(|secret| secret.expose().into()).unwrap_or_default(),
            },
            version: table.version.map(|Parsed(version)| version).unwrap_or_default(),
            tls: ClientTls::load(ca, cert, key).map_err(here)?,
        })
    }
}

fn is_loopback(url: &url::Url) -> bool {
    match url.host() {
        Some(url::Host::Ipv4(address)) => address.is_loopback(),
        Some(url::Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(url::Host::Domain("localhost")),
    }
}

fn plain_verifier(
    inline: Option<Secret>,
    file: Option<PathBuf>,
    folder: &Path,
) -> Result<Verifier, String> {
    password(inline, file, folder)?.map(Verifier::Plain).ok_or("there is no password".into())
}

fn password(
    inline: Option<Secret>,
    file: Option<PathBuf>,
    folder: &Path,
) -> Result<Option<Secret>, String> {
    let password = match (inline, file.map(|file| folder.join(file))) {
        (Some(_), Some(_)) => return Err("give password or password_file, not both".into()),
        (None, Some(path)) => {
            Some(Secret::new(crate::xml::decode(&data_file(&path)?, None).text.trim()))
        }
        (inline, None) => inline,
    };
    match password.as_ref().map(Secret::expose) {
        Some("") => {
            Err("the password is empty; a network that sends none needs allow_from instead".into())
        }
        Some(text) if text.trim() != text => {
            Err("the password starts or ends with a space, which MLP cannot carry".into())
        }
        _ => Ok(password),
    }
}
