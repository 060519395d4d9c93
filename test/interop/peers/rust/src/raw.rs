//! A codec for plain bytes, with the framing that the protocol's id names.

use futures::prelude::*;
use libp2p::{request_response::Codec, StreamProtocol};
use std::io;

const MAX_BYTES: u64 = 16 << 20;

#[derive(Clone, Default)]
pub struct Raw;

impl Codec for Raw {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = Vec<u8>;

    async fn read_request<T>(&mut self, protocol: &StreamProtocol, io: &mut T) -> io::Result<Vec<u8>>
    where
        T: AsyncRead + Unpin + Send,
    {
        let mut message = Vec::new();
        if protocol.as_ref().contains("varint") {
            message.resize(read_length(io).await?, 0);
            io.read_exact(&mut message).await?;
        } else {
            io.take(MAX_BYTES).read_to_end(&mut message).await?;
        }
        Ok(message)
    }

    async fn read_response<T>(&mut self, protocol: &StreamProtocol, io: &mut T) -> io::Result<Vec<u8>>
    where
        T: AsyncRead + Unpin + Send,
    {
        self.read_request(protocol, io).await
    }

    async fn write_request<T>(&mut self, protocol: &StreamProtocol, io: &mut T, message: Vec<u8>) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        if protocol.as_ref().contains("varint") {
            let mut rest = message.len();
            while rest >= 0x80 {
                io.write_all(&[rest as u8 | 0x80]).await?;
                rest >>= 7;
            }
            io.write_all(&[rest as u8]).await?;
        }
        io.write_all(&message).await
    }

    async fn write_response<T>(&mut self, protocol: &StreamProtocol, io: &mut T, message: Vec<u8>) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        self.write_request(protocol, io, message).await
    }
}

async fn read_length<T: AsyncRead + Unpin>(io: &mut T) -> io::Result<usize> {
    let mut length = 0;
    for shift in [0, 7, 14, 21] {
        let mut byte = [0];
        io.read_exact(&mut byte).await?;
        length |= usize::from(byte[0] & 0x7f) << shift;
        if byte[0] < 0x80 {
            return Ok(length);
        }
    }
    Err(io::Error::other("the length prefix is too long"))
}
