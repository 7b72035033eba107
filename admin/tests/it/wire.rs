//! A client of the MySQL protocol that sends whatever it is told to.

use std::io::{Read, Write};
use std::net::TcpStream;

use sha1::{Digest, Sha1};

use crate::harness::Server;

pub const QUERY: u8 = 3;
pub const PREPARE: u8 = 22;
pub const EXECUTE: u8 = 23;
pub const LONG_DATA: u8 = 24;
pub const CLOSE: u8 = 25;

pub struct Raw<S = TcpStream> {
    pub stream: S,
    pub sequence: u8,
}

pub fn error_number(packet: &[u8]) -> Option<u16> {
    (packet[0] == 0xff).then(|| u16::from_le_bytes([packet[1], packet[2]]))
}

impl Raw {
    pub fn connect(server: &Server) -> Self {
        Self { stream: TcpStream::connect(server.mysql_address()).unwrap(), sequence: 0 }
    }

    pub fn root(server: &Server) -> Self {
        let mut raw = Self::connect(server);
        assert_eq!(raw.log_in("root", &server.token), None);
        raw
    }
}

impl<S: Read + Write> Raw<S> {
    /// Answers the greeting as a client with another default plugin does, and gives the verdict.
    pub fn log_in(&mut self, user: &str, password: &str) -> Option<u16> {
        assert_eq!(self.receive()[0], 10);
        self.answer(user, password)
    }

    pub fn answer(&mut self, user: &str, password: &str) -> Option<u16> {
        // Protocol 4.1, secure connection, plugins, a database, local files.
        let capabilities = (1_u32 << 9 | 1 << 15 | 1 << 19 | 1 << 3 | 1 << 7).to_le_bytes();
        self.send(
            &[
                &capabilities[..],
                &[0; 4],
                &[45],
                &[0; 23],
                user.as_bytes(),
                b"\0\0test\0caching_sha2_password\0",
            ]
            .concat(),
        );
        let switch = self.receive();
        let nonce = &switch.strip_prefix(b"\xfemysql_native_password\0").unwrap()[..20];
        let once = Sha1::digest(password);
        let mask = Sha1::new().chain_update(nonce).chain_update(Sha1::digest(once)).finalize();
        self.send(&once.iter().zip(mask).map(|(left, right)| left ^ right).collect::<Vec<_>>());
        error_number(&self.receive())
    }

    pub fn send(&mut self, payload: &[u8]) {
        let header = payload.len() as u32 | u32::from(self.sequence) << 24;
        self.stream.write_all(&[&header.to_le_bytes(), payload].concat()).unwrap();
        self.sequence += 1;
    }

    pub fn receive(&mut self) -> Vec<u8> {
        let mut header = [0; 4];
        self.stream.read_exact(&mut header).unwrap();
        assert_eq!(header[3], self.sequence);
        self.sequence += 1;
        let mut payload = vec![0; u32::from_le_bytes([header[0], header[1], header[2], 0]) as usize];
        self.stream.read_exact(&mut payload).unwrap();
        payload
    }

    pub fn start(&mut self, command: u8, body: impl AsRef<[u8]>) {
        self.sequence = 0;
        self.send(&[&[command], body.as_ref()].concat());
    }

    pub fn command(&mut self, command: u8, body: impl AsRef<[u8]>) -> Vec<u8> {
        self.start(command, body);
        self.receive()
    }

    /// The packets before the next end packet.
    pub fn until_end(&mut self) -> Vec<Vec<u8>> {
        std::iter::repeat_with(|| self.receive()).take_while(|packet| packet[0] != 0xfe).collect()
    }

    pub fn is_closed(&mut self) -> bool {
        self.stream.read(&mut [0]).is_ok_and(|len| len == 0)
    }
}
