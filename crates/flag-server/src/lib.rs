//! A [`Client`](flag_sdk::Client)'s flags over HTTP: OpenFeature's OFREP for programs, and a page
//! for people.
//!
//! ```
//! use flag_sdk::TestFlags;
//! use flag_server::Server;
//!
//! let client = TestFlags::new().with("checkout-v2", true).client();
//! let flags = Server::new(client).token("a-long-random-text").router();
//! let application: axum::Router = axum::Router::new().nest("/flags", flags);
//! ```
//!
//! | Route | Answer |
//! | --- | --- |
//! | `POST /ofrep/v1/evaluate/flags/{key}` | One flag. It records its exposure, as the client does |
//! | `POST /ofrep/v1/evaluate/flags` | Every flag. It records nothing, unless [`Server::record_bulk`] is set |
//! | `GET /ofrep/v1/events` | A `refetchEvaluation` event after each change |
//! | `GET /health` | The sources' statuses |
//! | `GET /health/live` | 200 for as long as the server runs |
//! | `GET /metrics` | The sources' and the server's series, for Prometheus |
//! | `GET /` | The page |
//!
//! [`Server::serve_with_admin`] puts the last two on an address of their own.
//! [`Server::with_environments`] serves several clients, and [`Environment::relay`] adds the
//! routes of the vendor's own protocol.

mod access;
mod alarm;
mod bulk;
mod caller;
mod changes;
mod connections;
mod directory;
mod environment;
mod events;
mod gate;
mod handle;
mod health;
mod limits;
mod message;
mod metrics;
mod ofrep;
mod page;
mod question;
mod refusal;
mod relay;
mod rendered;
mod routes;
mod scope;
mod server;
mod shared;
mod socket;
mod streams;
mod tokens;

pub use self::environment::Environment;
pub use self::handle::Handle;
pub use self::server::Server;
