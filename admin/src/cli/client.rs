//! The command line's connection to a running service.

use std::fmt;
use std::io::BufReader;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response};
use ureq::{AsSendBody, Body};

use super::{Failure, Instance};
use crate::service::address_path;
use crate::settings::{DEFAULT_LISTEN, Settings};
use crate::tls::client::Trust;
use crate::tls::served_path;
use crate::token::{self, Token};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// An error or a warning.
#[derive(Deserialize)]
pub(super) struct Condition {
    pub(super) code: u16,
    name: String,
    message: String,
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({} {})", self.message, self.code, self.name)
    }
}

pub(super) struct Client {
    agent: ureq::Agent,
    scheme: &'static str,
    address: SocketAddr,
    token: Token,
}

fn recorded_address(settings: &Settings) -> Option<SocketAddr> {
    std::fs::read_to_string(address_path(&settings.engine.datadir)).ok()?.trim().parse().ok()
}

/// `None` is clear text.
fn find_trust(settings: &Settings, address: SocketAddr) -> Result<Option<Trust>, Failure> {
    let is_own = recorded_address(settings).is_some_and(|recorded| recorded.port() == address.port());
    let served = std::fs::read(served_path(&settings.engine.datadir)).ok().filter(|_| is_own);
    let trust = Trust::new(&settings.tls, served).map_err(Failure::usage)?;
    if trust.is_none() && !settings.tls.allows_clear_text(address.ip()) {
        return Err(Failure::usage(format_args!(
            "refusing to send the token to {address} without TLS; give --ssl-ca, or set \
             RINGSPACE_REQUIRE_SECURE_TRANSPORT=OFF"
        )));
    }
    Ok(trust)
}

fn find_address(settings: &Settings, is_named: bool) -> SocketAddr {
    let is_chosen = (is_named || settings.listen != DEFAULT_LISTEN) && settings.listen.port() != 0;
    let mut address = (!is_chosen).then(|| recorded_address(settings)).flatten().unwrap_or(settings.listen);
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

fn find_token(settings: &Settings) -> Result<Token, Failure> {
    if let Some(token) = Token::from_environment().map_err(Failure::usage)? {
        return Ok(token);
    }
    let path = Token::path(&settings.engine.datadir);
    Token::read(&path).map_err(|cause| {
        let (path, variable) = (path.display(), token::VARIABLE);
        Failure::work(format_args!(
            "cannot read {path}: {cause}; give the service's --datadir, or set {variable}"
        ))
    })
}

impl Client {
    pub(super) fn new(instance: Instance) -> Result<Self, Failure> {
        let named = instance.listen.clone();
        let settings = instance.settings(Vec::new())?;
        // The token goes to that address and nowhere else.
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let config = config.timeout_connect(Some(CONNECT_TIMEOUT)).build();
        let address = find_address(&settings, named.is_some());
        let host = named.as_deref().and_then(|named| named.rsplit_once(':'));
        let host =
            host.map_or_else(|| address.ip().to_string(), |(host, _)| host.trim_matches(['[', ']']).into());
        let (scheme, agent) = match find_trust(&settings, address)? {
            Some(trust) => ("https", trust.agent(config, &host).map_err(Failure::usage)?),
            None => ("http", config.into()),
        };
        Ok(Self { agent, scheme, address, token: find_token(&settings)? })
    }

    /// The answer, whatever its status. `route` is percent-encoded already.
    pub(super) fn exchange(
        &self,
        (method, route): (Method, &str),
        headers: &[(&str, &str)],
        body: impl AsSendBody,
        time_limit: Option<Duration>,
    ) -> Result<Response<Body>, Failure> {
        let request =
            Request::builder().method(method).uri(format!("{}://{}{route}", self.scheme, self.address));
        let request = request.header("Authorization", format!("Bearer {}", self.token.reveal()));
        let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let request = self.agent.configure_request(request.body(body).map_err(Failure::usage)?);
        self.agent.run(request.timeout_global(time_limit).build()).map_err(|cause| {
            let remedy = match cause.to_string().contains("certificate") {
                true => "give its certificate or its authority's with --ssl-ca, and its name with --listen",
                false => "is the service running?",
            };
            Failure::work(format_args!("no answer from {}: {cause}; {remedy}", self.address))
        })
    }

    /// The body of a success, or the service's error.
    pub(super) fn send(
        &self,
        method: Method,
        route: &str,
        headers: &[(&str, &str)],
        body: impl AsSendBody,
    ) -> Result<Body, Failure> {
        accepted(self.exchange((method, route), headers, body, None)?)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, Failure> {
        parse(self.send(Method::GET, route, &[], ())?)
    }
}

pub(super) fn accepted(response: Response<Body>) -> Result<Body, Failure> {
    #[derive(Deserialize)]
    struct Refusal {
        error: Condition,
    }

    match response.status().is_success() {
        true => Ok(response.into_body()),
        false => Err(Failure::work(parse::<Refusal>(response.into_body())?.error)),
    }
}

pub(super) fn parse<T: DeserializeOwned>(body: Body) -> Result<T, Failure> {
    serde_json::from_reader(BufReader::new(body.into_reader()))
        .map_err(|cause| Failure::work(format_args!("the reply is not one of Ringspace's: {cause}")))
}

/// A name as one segment of a route, or a value in its query.
pub(super) fn encoded(name: &str) -> impl fmt::Display {
    percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC)
}
