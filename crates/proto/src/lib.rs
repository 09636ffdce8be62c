//! The `burstline.v1` gRPC protocol, generated from `proto/`, with conversions for time and money.
//!
//! Messages gain fields over time, so build them with `..Default::default()`. Services gain calls, so
//! the server traits are for burstline's own servers to implement.

mod convert;
pub mod field;

pub use convert::{from_duration, from_timestamp, to_cycle, to_duration, to_money, to_timestamp};

/// Messages, clients and servers.
pub mod v1 {
    tonic::include_proto!("burstline.v1");
}

/// The encoded descriptors of the protocol, for reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
