//! A connection to Redis: one server, Sentinel or Cluster.

mod connection;
mod target;

pub use self::connection::Redis;
