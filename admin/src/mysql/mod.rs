//! The MySQL client/server protocol. Connections are dealt out to the engine's cores and served there, so a
//! statement for a table of the same core crosses no threads.

mod binary;
mod column;
mod connection;
mod fields;
mod handshake;
mod link;
mod login;
mod memory;
mod packet;
mod prepared;
mod reply;

use std::sync::Arc;
use std::time::Duration;

use ringspace_storage::{Code, Engine, Error};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::service::Service;
use connection::Connection;
use memory::Budget;
use packet::Wire;

const CON_COUNT_ERROR: Code = Code::new(1040, "ER_CON_COUNT_ERROR", "08004");

/// Accepting fails mostly for lack of descriptors, which only time cures.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Accepts connections until the service stops, and returns when their statements have ended or the grace
/// period has.
pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>, engine: Engine) {
    let most = service.settings.max_connections;
    let places = Arc::new(Semaphore::new(most));
    let packets = Budget::new(service.settings.max_packet_memory_bytes);
    let plans = Budget::new(service.settings.max_prepared_memory_bytes);
    for core in (0..engine.cores()).cycle() {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))),
            () = service.stopping() => break,
        };
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(cause) => {
                tracing::warn!("cannot accept a MySQL connection: {cause}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Ok(place) = Arc::clone(&places).try_acquire_owned() else {
            let message =
                format!("Too many connections: {most} are open; close some, or raise max_connections");
            packet::turn_away(stream, &Error::new(CON_COUNT_ERROR, message));
            continue;
        };
        let (service, shared_engine) = (Arc::clone(&service), engine.clone());
        let (packets, plans) = (packets.clone(), plans.clone());
        engine.spawn_on_core(core, move || async move {
            let served = async {
                let wire = Wire::new(stream, packets, &service.settings)?;
                Connection::new(wire, plans, service, shared_engine, peer).run().await
            };
            if let Err(cause) = served.await {
                tracing::debug!("the MySQL connection from {peer} ended: {cause}");
            }
            drop(place);
        });
    }
    drop(listener);
    let _ = tokio::time::timeout(service.settings.shutdown_grace, places.acquire_many(most as u32)).await;
}
