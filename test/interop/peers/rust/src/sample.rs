//! One value that holds each of serde's forms. The tests state the same value in TypeScript.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Ping,
    Say(String),
    Pair(u8, i8),
    Move { x: i32, y: i32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    children: Vec<Tree>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    data: Vec<u8>,
    #[serde(with = "serde_bytes")]
    blob: Vec<u8>,
    digest: [u8; 4],
    widths: (u8, u16, u32, i8, i16, i32),
    unsigned: Vec<u64>,
    signed: Vec<i64>,
    huge: Vec<u128>,
    huge_signed: Vec<i128>,
    doubles: Vec<f64>,
    single: f32,
    flag: bool,
    letter: char,
    text: String,
    nothing: (),
    some: Option<u16>,
    none: Option<u16>,
    kinds: Vec<Kind>,
    by_number: BTreeMap<u64, String>,
    by_name: BTreeMap<String, bool>,
    outcome: Result<(), String>,
    tree: Tree,
}

pub type Verdict = Result<Sample, String>;

pub fn sample() -> Sample {
    Sample {
        data: vec![0, 23, 24, 255],
        blob: vec![1, 2, 254],
        digest: [9, 8, 7, 200],
        widths: (u8::MAX, u16::MAX, u32::MAX, i8::MIN, i16::MIN, i32::MIN),
        unsigned: vec![0, (1 << 53) + 1, u64::MAX],
        signed: vec![i64::MIN, -1, i64::MAX],
        huge: vec![7, 1 << 64, u128::MAX],
        huge_signed: vec![i128::MIN, -(1 << 64) - 1, -(1 << 64), -7, i128::MAX],
        doubles: vec![1.0, -0.0, 0.1, -2.5],
        single: 2.0,
        flag: true,
        letter: '🦀',
        text: "na\u{ef}ve \"quoted\"\n".into(),
        nothing: (),
        some: Some(300),
        none: None,
        kinds: vec![Kind::Ping, Kind::Say("hi".into()), Kind::Pair(1, -1), Kind::Move { x: 3, y: -4 }],
        by_number: BTreeMap::from([(2, "two".into()), (u64::MAX, "most".into())]),
        by_name: BTreeMap::from([("__proto__".into(), true), ("a".into(), false)]),
        outcome: Ok(()),
        tree: Tree { children: vec![Tree { children: vec![] }] },
    }
}

/// Answers with a sample of our own, so that a fault in the caller's encoder cannot cancel one in its decoder.
pub fn judge(received: Sample) -> Verdict {
    if received == sample() {
        Ok(sample())
    } else {
        Err(format!("{received:?}"))
    }
}
