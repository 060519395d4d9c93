//! The swarm, and the protocols that it serves.

use crate::raw::Raw;
use crate::sample::{judge, Sample, Verdict};
use futures::StreamExt;
use libp2p::core::upgrade::Version;
use libp2p::request_response::{self as rr, cbor, json, Codec, ProtocolSupport};
use libp2p::swarm::{self, NetworkBehaviour, SwarmEvent};
use libp2p::{identify, identity::Keypair, noise, ping, tcp, tls, websocket, yamux};
use libp2p::{PeerId, StreamProtocol, Swarm, Transport};
use std::{collections::HashMap, time::Duration};

pub const ECHO: &str = "/test/echo/1.0.0";
pub const NEWER_ECHO: &str = "/test/echo/2.0.0";
pub const VARINT_ECHO: &str = "/test/echo-varint/1.0.0";
pub const BULK: &str = "/test/bulk/1.0.0";
pub const CBOR: &str = "/test/cbor/1.0.0";
pub const JSON: &str = "/test/json/1.0.0";
pub const MAX_BULK_BYTES: usize = 16 << 20;

/// rust-libp2p fixes the protocols that a behaviour offers, so each list has its own.
#[derive(NetworkBehaviour)]
pub struct Protocols {
    pub echo: rr::Behaviour<Raw>,
    pub fallback: rr::Behaviour<Raw>,
    pub varint: rr::Behaviour<Raw>,
    pub bulk: rr::Behaviour<Raw>,
    pub cbor: cbor::Behaviour<Sample, Verdict>,
    pub json: json::Behaviour<Sample, Verdict>,
    ping: ping::Behaviour,
    identify: identify::Behaviour,
}

/// What a command may be waiting for.
pub enum Outcome {
    Bytes(Vec<u8>),
    Verdict(Verdict),
    Failed(String),
}

pub struct Node {
    pub swarm: Swarm<Protocols>,
    pub identified: HashMap<PeerId, identify::Info>,
    pub pinged: HashMap<PeerId, Result<Duration, ping::Failure>>,
    pub pattern: Vec<u8>,
}

fn behaviour<C>(ids: &[&'static str], support: ProtocolSupport, unlimited: bool) -> rr::Behaviour<C>
where
    C: Codec<Protocol = StreamProtocol> + Clone + Default + Send + 'static,
{
    let config = rr::Config::default().with_request_timeout(Duration::from_secs(60));
    let config = if unlimited { config.with_max_concurrent_streams(4096) } else { config };
    rr::Behaviour::new(ids.iter().map(|id| (StreamProtocol::new(id), support.clone())), config)
}

impl Node {
    pub fn new(key: Keypair, use_tls: bool, unlimited: bool) -> Self {
        let sockets = || tcp::tokio::Transport::new(tcp::Config::default());
        let upgrade = websocket::Config::new(sockets()).or_transport(sockets()).upgrade(Version::V1Lazy);
        let transport = if use_tls {
            upgrade.authenticate(tls::Config::new(&key).unwrap()).multiplex(yamux::Config::default()).boxed()
        } else {
            upgrade.authenticate(noise::Config::new(&key).unwrap()).multiplex(yamux::Config::default()).boxed()
        };
        let protocols = Protocols {
            echo: behaviour(&[ECHO], ProtocolSupport::Full, unlimited),
            fallback: behaviour(&[NEWER_ECHO, ECHO], ProtocolSupport::Outbound, unlimited),
            varint: behaviour(&[VARINT_ECHO], ProtocolSupport::Full, unlimited),
            bulk: behaviour(&[BULK], ProtocolSupport::Full, unlimited),
            cbor: behaviour(&[CBOR], ProtocolSupport::Full, unlimited),
            json: behaviour(&[JSON], ProtocolSupport::Full, unlimited),
            ping: ping::Behaviour::default(),
            identify: identify::Behaviour::new(identify::Config::new("ipfs/0.1.0".into(), key.public())),
        };
        let mut config = swarm::Config::with_tokio_executor().with_idle_connection_timeout(Duration::from_secs(600));
        if unlimited {
            config = config
                .with_substream_upgrade_protocol_override(Version::V1Lazy)
                .with_max_negotiating_inbound_streams(4096);
        }
        Node {
            swarm: Swarm::new(transport, protocols, key.public().to_peer_id(), config),
            identified: HashMap::new(),
            pinged: HashMap::new(),
            pattern: (0..MAX_BULK_BYTES).map(|index| (index % 251) as u8).collect(),
        }
    }

    /// Handles one event, and gives it back if it ends a call or a dial of ours.
    pub async fn step(&mut self) -> Option<Outcome> {
        let event = match self.swarm.select_next_some().await {
            SwarmEvent::Behaviour(event) => event,
            SwarmEvent::OutgoingConnectionError { error, .. } => return Some(Outcome::Failed(format!("{error:?}"))),
            _ => return None,
        };
        let protocols = self.swarm.behaviour_mut();
        let bulk = |request| {
            let count: usize = String::from_utf8(request).unwrap().parse().unwrap();
            self.pattern[..count].to_vec()
        };
        match event {
            ProtocolsEvent::Echo(event) => serve(&mut protocols.echo, event, |data| data, Outcome::Bytes),
            ProtocolsEvent::Fallback(event) => serve(&mut protocols.fallback, event, |data| data, Outcome::Bytes),
            ProtocolsEvent::Varint(event) => serve(&mut protocols.varint, event, |data| data, Outcome::Bytes),
            ProtocolsEvent::Bulk(event) => serve(&mut protocols.bulk, event, bulk, Outcome::Bytes),
            ProtocolsEvent::Cbor(event) => serve(&mut protocols.cbor, event, judge, Outcome::Verdict),
            ProtocolsEvent::Json(event) => serve(&mut protocols.json, event, judge, Outcome::Verdict),
            ProtocolsEvent::Ping(event) => {
                self.pinged.insert(event.peer, event.result);
                None
            }
            ProtocolsEvent::Identify(identify::Event::Received { peer_id, info, .. }) => {
                self.identified.insert(peer_id, info);
                None
            }
            ProtocolsEvent::Identify(_) => None,
        }
    }
}

fn serve<C: Codec + Clone + Send + 'static>(
    behaviour: &mut rr::Behaviour<C>,
    event: rr::Event<C::Request, C::Response>,
    answer: impl FnOnce(C::Request) -> C::Response,
    outcome: impl FnOnce(C::Response) -> Outcome,
) -> Option<Outcome> {
    match event {
        rr::Event::Message { message: rr::Message::Request { request, channel, .. }, .. } => {
            // This fails only if the caller has gone, which the caller's test reports.
            let _ = behaviour.send_response(channel, answer(request));
            None
        }
        rr::Event::Message { message: rr::Message::Response { response, .. }, .. } => Some(outcome(response)),
        rr::Event::OutboundFailure { error, .. } => Some(Outcome::Failed(format!("{error:?}"))),
        _ => None,
    }
}
