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
//! | `GET /health`, `GET /metrics` | The sources' statuses, as JSON and for Prometheus |
//! | `GET /health/live` | 200 for as long as the server runs |
//! | `GET /` | The page |

mod access;
mod bulk;
mod changes;
mod connections;
mod events;
mod handle;
mod health;
mod limits;
mod message;
mod ofrep;
mod page;
mod question;
mod rendered;
mod routes;
mod server;
mod socket;

pub use self::handle::Handle;

pub use self::server::Server;
