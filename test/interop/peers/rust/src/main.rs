//! A rust-libp2p peer, driven as ../README.md describes.

mod node;
mod raw;
mod sample;

use futures::StreamExt;
use libp2p::{identity::Keypair, multiaddr::Protocol, swarm::SwarmEvent, Multiaddr, PeerId};
use node::{Node, Outcome};
use serde::Deserialize;
use serde_json::{json, Value};
use std::error::Error;
use std::time::{Duration, Instant};
use tokio::io::{stdin, AsyncBufReadExt, BufReader};

type Answer = Result<Value, Box<dyn Error>>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Options {
    security: Vec<String>,
    key: Option<String>,
    unlimited: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Command {
    command: String,
    address: String,
    protocols: Vec<String>,
    data: String,
    in_flight: usize,
    duration_ms: u64,
    bulk_bytes: usize,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options: Options = serde_json::from_str(&std::env::args().nth(1).ok_or("give the options as JSON")?)?;
    let key = match options.key {
        Some(key) => Keypair::from_protobuf_encoding(&hex::decode(key)?)?,
        None => Keypair::generate_ed25519(),
    };
    let mut node = Node::new(key, options.security == ["tls"], options.unlimited);
    let id = *node.swarm.local_peer_id();
    node.swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse()?)?;
    node.swarm.listen_on("/ip4/127.0.0.1/tcp/0/ws".parse()?)?;
    let mut addresses = Vec::new();
    while addresses.len() < 2 {
        if let SwarmEvent::NewListenAddr { address, .. } = node.swarm.select_next_some().await {
            addresses.push(format!("{address}/p2p/{id}"));
        }
    }
    println!("{}", json!({ "id": id.to_string(), "addresses": addresses }));

    let mut lines = BufReader::new(stdin()).lines();
    loop {
        tokio::select! {
            _ = node.step() => {}
            line = lines.next_line() => {
                let Some(line) = line? else { return Ok(()) };
                let answer = obey(&mut node, serde_json::from_str(&line)?).await;
                println!("{}", answer.unwrap_or_else(|error| json!({ "error": error.to_string() })));
            }
        }
    }
}

async fn obey(node: &mut Node, command: Command) -> Answer {
    let address: Multiaddr = command.address.parse()?;
    let Some(Protocol::P2p(peer)) = address.iter().last() else { return Err("the address names no peer".into()) };
    if !node.swarm.is_connected(&peer) {
        node.swarm.dial(address)?;
        step_until(node, |node| node.swarm.is_connected(&peer)).await?;
    }
    match command.command.as_str() {
        "request" | "sample" => request(node, &peer, &command).await,
        "load" => load(node, &peer, &command).await,
        "ping" => {
            step_until(node, |node| node.pinged.contains_key(&peer)).await?;
            node.pinged[&peer].as_ref().map(|_| json!({})).map_err(|failure| failure.to_string().into())
        }
        "identify" => {
            step_until(node, |node| node.identified.contains_key(&peer)).await?;
            let info = &node.identified[&peer];
            let protocols: Vec<&str> = info.protocols.iter().map(AsRef::as_ref).collect();
            Ok(json!({ "agent": info.agent_version, "protocols": protocols }))
        }
        other => Err(format!("no command {other}").into()),
    }
}

async fn step_until(node: &mut Node, done: impl Fn(&Node) -> bool) -> Result<(), String> {
    while !done(node) {
        if let Some(Outcome::Failed(reason)) = node.step().await {
            return Err(reason);
        }
    }
    Ok(())
}

async fn request(node: &mut Node, peer: &PeerId, command: &Command) -> Answer {
    let data = hex::decode(&command.data)?;
    let protocols = node.swarm.behaviour_mut();
    match command.protocols.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [node::ECHO] => protocols.echo.send_request(peer, data),
        [node::NEWER_ECHO, node::ECHO] => protocols.fallback.send_request(peer, data),
        [node::VARINT_ECHO] => protocols.varint.send_request(peer, data),
        [node::BULK] => protocols.bulk.send_request(peer, data),
        [node::CBOR] => protocols.cbor.send_request(peer, sample::sample()),
        [node::JSON] => protocols.json.send_request(peer, sample::sample()),
        _ => return Err("no behaviour offers these protocols".into()),
    };
    loop {
        match node.step().await {
            Some(Outcome::Bytes(reply)) => return Ok(json!({ "data": hex::encode(reply) })),
            Some(Outcome::Verdict(Ok(reply))) if reply == sample::sample() => return Ok(json!({})),
            Some(Outcome::Verdict(other)) => return Err(format!("the reply differs: {other:?}").into()),
            Some(Outcome::Failed(reason)) => return Err(reason.into()),
            None => {}
        }
    }
}

/// Keeps `in_flight` calls going for the duration, and checks every reply.
async fn load(node: &mut Node, peer: &PeerId, command: &Command) -> Answer {
    let send = |node: &mut Node| match command.bulk_bytes {
        0 => node.swarm.behaviour_mut().echo.send_request(peer, node.pattern[..128].to_vec()),
        count => node.swarm.behaviour_mut().bulk.send_request(peer, count.to_string().into_bytes()),
    };
    let reply_bytes = if command.bulk_bytes == 0 { 128 } else { command.bulk_bytes };
    let start = Instant::now();
    let (mut sent, mut calls) = (command.in_flight, 0);
    for _ in 0..sent {
        send(node);
    }
    while calls < sent {
        match node.step().await {
            Some(Outcome::Bytes(reply)) if reply == node.pattern[..reply_bytes] => calls += 1,
            Some(Outcome::Failed(reason)) => return Err(reason.into()),
            Some(_) => return Err("a reply is wrong".into()),
            None => continue,
        }
        if start.elapsed() < Duration::from_millis(command.duration_ms) {
            send(node);
            sent += 1;
        }
    }
    Ok(json!({ "calls": calls, "seconds": start.elapsed().as_secs_f64() }))
}
