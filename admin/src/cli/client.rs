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
    address: SocketAddr,
    token: Token,
}

fn find_address(settings: &Settings, is_named: bool) -> SocketAddr {
    let is_chosen = (is_named || settings.listen != DEFAULT_LISTEN) && settings.listen.port() != 0;
    let recorded =
        || std::fs::read_to_string(address_path(&settings.engine.datadir)).ok()?.trim().parse().ok();
    let mut address = (!is_chosen).then(recorded).flatten().unwrap_or(settings.listen);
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
        let names_address = instance.listen.is_some();
        let settings = instance.settings(Vec::new())?;
        // The token goes to that address and nowhere else.
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        Ok(Self {
            agent: config.timeout_connect(Some(CONNECT_TIMEOUT)).build().into(),
            address: find_address(&settings, names_address),
            token: find_token(&settings)?,
        })
    }

    /// The answer, whatever its status. `route` is percent-encoded already.
    pub(super) fn exchange(
        &self,
        (method, route): (Method, &str),
        headers: &[(&str, &str)],
        body: impl AsSendBody,
        time_limit: Option<Duration>,
    ) -> Result<Response<Body>, Failure> {
        let request = Request::builder().method(method).uri(format!("http://{}{route}", self.address));
        let request = request.header("Authorization", format!("Bearer {}", self.token.reveal()));
        let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let request = self.agent.configure_request(request.body(body).map_err(Failure::usage)?);
        self.agent.run(request.timeout_global(time_limit).build()).map_err(|cause| {
            Failure::work(format_args!("no answer from {}: {cause}; is the service running?", self.address))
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
        #[derive(Deserialize)]
        struct Refusal {
            error: Condition,
        }

        let response = self.exchange((method, route), headers, body, None)?;
        match response.status().is_success() {
            true => Ok(response.into_body()),
            false => Err(Failure::work(parse::<Refusal>(response.into_body())?.error)),
        }
    }

    pub(super) fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, Failure> {
        parse(self.send(Method::GET, route, &[], ())?)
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
