//! The life of the service, from binding its port to the engine's last write.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use ringspace_storage::datadir::{Condition, DataDir};
use ringspace_storage::{Code, Engine, Error};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use crate::cli::Failure;
use crate::service::{Ready, Service, address_path};
use crate::settings::{DEFAULT_MYSQL_LISTEN, MysqlListen, Settings};
use crate::tls::{self, Identity};
use crate::token;
use crate::{log, mysql, rest, systemd};

/// They move bytes and format rows. Parsing and file work go to the blocking pool.
const MAX_WORKER_THREADS: usize = 4;

pub(crate) fn run(settings: Settings) -> Result<(), Failure> {
    log::start(settings.log_level, settings.log_format);
    run_logging(settings).map_err(Failure::logged)
}

fn run_logging(settings: Settings) -> Result<(), Failure> {
    let tokens = token::Given::read().map_err(Failure::usage)?;
    let identity = Identity::open(&settings.tls).map_err(Failure::usage)?;
    if identity.is_none() {
        refuse_clear_text(&settings)?;
    }
    let workers = std::thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKER_THREADS);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .thread_name("rest")
        .enable_all()
        .build()
        .map_err(|cause| Failure::work(format_args!("cannot start threads: {cause}")))?;
    let outcome = runtime.block_on(serve(Arc::new(Service::new(settings, identity)), tokens));
    // An export that nobody waits for may still be sorting.
    runtime.shutdown_background();
    outcome
}

async fn serve(service: Arc<Service>, tokens: token::Given) -> Result<(), Failure> {
    let settings = &service.settings;
    refuse_if_in_use(&settings.engine.datadir)?;
    watch_signals(&service).map_err(|cause| Failure::work(format_args!("cannot handle signals: {cause}")))?;
    let scheme = if service.identity.is_some() { "https" } else { "http" };
    let (listener, address) = listen(settings.listen, scheme, "--listen").await.map_err(Failure::work)?;
    let mysql_listener = listen_for_mysql(settings.mysql_listen).await?;
    let front = tokio::spawn(rest::serve(listener, Arc::clone(&service)));

    let work = async {
        let config = settings.engine.clone();
        let engine =
            systemd::while_starting(&settings.engine.activity, blocking(move || Engine::open(config)))
                .await?;
        engine.set_tablespace_reader(ringspace_offline::table::FileReader);
        let mut fronts = vec![front];
        let served =
            async {
                open_service(&service, &engine, tokens, address)?;
                fronts.extend(mysql_listener.map(|listener| {
                    tokio::spawn(mysql::serve(listener, Arc::clone(&service), engine.clone()))
                }));
                fronts.push(tokio::spawn(crate::scrub_schedule::run(Arc::clone(&service), engine.clone())));
                await_stop(&service, &engine).await
            };
        let served = served.await;
        service.begin_stopping();
        futures_util::future::join_all(fronts).await;
        // These belong to whoever holds the lock, which the shutdown gives up.
        for path in [address_path, tls::served_path] {
            std::fs::remove_file(path(engine.datadir())).ok();
        }
        rest::clear_scratch(engine.datadir());
        let stopped = blocking(move || engine.shutdown()).await;
        served.and(stopped).inspect(|()| tracing::info!("stopped cleanly"))
    };
    tokio::pin!(work);
    tokio::select! {
        biased;
        () = service.stopping() => systemd::stopping(settings.shutdown_timeout),
        outcome = &mut work => return outcome,
    }
    timeout_at(Instant::now() + settings.shutdown_timeout, work).await.unwrap_or_else(|_| {
        Err(Failure::work(
            "the engine did not stop within shutdown_timeout; no commit is lost, and the next start recovers",
        ))
    })
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Failure> {
    spawn_blocking(work).await.map_err(Failure::work)?.map_err(|error| match error.code() {
        Code::WRONG_VALUE_FOR_VAR => Failure::usage(error),
        _ => Failure::work(error),
    })
}

/// For a service without a certificate. It comes before any port is bound.
fn refuse_clear_text(settings: &Settings) -> Result<(), Failure> {
    let mysql = if let MysqlListen::At(address) = settings.mysql_listen { Some(address) } else { None };
    for address in [settings.listen].into_iter().chain(mysql) {
        if !settings.tls.allows_clear_text(address.ip()) {
            return Err(Failure::usage(format_args!(
                "refusing to listen on {address} without TLS; set ssl_cert and ssl_key, or let tokens and rows \
                 travel in the clear with require_secure_transport=OFF"
            )));
        }
        if !address.ip().to_canonical().is_loopback() {
            tracing::warn!(
                "{address} is reachable from other hosts, and tokens and rows travel in the clear"
            );
        }
    }
    Ok(())
}

/// The engine's lock decides. Looking first keeps a taken port from hiding the real trouble.
fn refuse_if_in_use(datadir: &Path) -> Result<(), Failure> {
    match DataDir::open(datadir).ok().flatten().map(|directory| directory.condition()) {
        Some(Ok(Condition::Running)) => Err(Failure::work(format_args!(
            "another process is using the data directory {}; stop it, or choose another with --datadir",
            datadir.display()
        ))),
        _ => Ok(()),
    }
}

fn watch_signals(service: &Arc<Service>) -> io::Result<()> {
    for (kind, name) in [(SignalKind::terminate(), "SIGTERM"), (SignalKind::interrupt(), "SIGINT")] {
        let (mut signals, service) = (signal(kind)?, Arc::clone(service));
        tokio::spawn(async move {
            signals.recv().await;
            tracing::info!("shutting down on {name}");
            service.begin_stopping();
        });
    }
    let (mut hangups, service) = (signal(SignalKind::hangup())?, Arc::clone(service));
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            reload_certificate(&service);
        }
    });
    Ok(())
}

fn reload_certificate(service: &Service) {
    match service.identity.as_ref().map(Identity::reload) {
        Some(Ok(())) => {
            service.ready().iter().for_each(|ready| publish_certificate(service, ready.engine.datadir()));
            tracing::info!("read the TLS certificate again on SIGHUP");
        }
        Some(Err(why)) => tracing::error!("keeping the old TLS certificate: {why}"),
        None => tracing::info!("SIGHUP reads the TLS certificate again, and there is none"),
    }
}

/// Writes a file for client commands. A full disk must not keep out the client who comes to drop a table.
fn publish(path: &Path, contents: &[u8]) {
    if let Err(cause) = std::fs::write(path, contents) {
        tracing::warn!("{}", Error::io("write", path, &cause));
        std::fs::remove_file(path).ok();
    }
}

fn publish_certificate(service: &Service, datadir: &Path) {
    match &service.identity {
        Some(identity) => publish(&tls::served_path(datadir), &identity.certificate()),
        None => drop(std::fs::remove_file(tls::served_path(datadir))),
    }
}

async fn listen(wanted: SocketAddr, scheme: &str, flag: &str) -> Result<(TcpListener, SocketAddr), String> {
    let refuse = |cause| format!("cannot listen on {wanted}: {cause}; choose an address with {flag}");
    let listener = TcpListener::bind(wanted).await.map_err(refuse)?;
    let address = listener.local_addr().map_err(refuse)?;
    tracing::info!("listening on {scheme}://{address}");
    Ok((listener, address))
}

async fn listen_for_mysql(wanted: MysqlListen) -> Result<Option<TcpListener>, Failure> {
    let at = async |address| listen(address, "mysql", "--mysql-listen").await.map(|(listener, _)| listener);
    match wanted {
        MysqlListen::At(address) => at(address).await.map(Some).map_err(Failure::work),
        MysqlListen::Auto => Ok(at(DEFAULT_MYSQL_LISTEN)
            .await
            .inspect_err(|why| tracing::warn!("serving without the MySQL protocol: {why}"))
            .ok()),
        MysqlListen::Off => Ok(None),
    }
}

fn open_service(
    service: &Service,
    engine: &Engine,
    tokens: token::Given,
    address: SocketAddr,
) -> Result<(), Failure> {
    let datadir = engine.datadir();
    let tokens = tokens.complete(datadir).map_err(Failure::work)?;
    let place = tokens.place.clone();
    rest::clear_scratch(datadir);
    publish_certificate(service, datadir);
    publish(&address_path(datadir), format!("{address}\n").as_bytes());
    service.open(Ready { engine: engine.clone(), tokens });
    tracing::info!("ready: {} on {} cores; the token is in {place}", datadir.display(), engine.cores());
    Ok(())
}

async fn await_stop(service: &Service, engine: &Engine) -> Result<(), Failure> {
    systemd::ready(engine);
    tokio::select! {
        () = service.stopping() => Ok(()),
        () = systemd::feed_watchdog(engine) => Ok(()),
        error = engine.failure() => {
            Err(Failure::work(format_args!("the engine has failed: {error}; start it again to recover")))
        }
    }
}
