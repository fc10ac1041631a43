use axum::body::{Body, to_bytes};
use axum::routing::get;
use axum::{Extension, Router};
use flag_sdk::tower::FlagsLayer;
use flag_sdk::{Client, Context, TestFlags, UserFlags};
use tower_service::Service;

#[tokio::test]
async fn the_layer_passes_baggage_on_only_where_it_is_allowed() {
    let flags = TestFlags::new().with("a", false);
    let builder = || Client::builder().source(&flags);
    for (builder, expected) in
        [(builder(), "\"/\" false"), (builder().allow_baggage(), "\"/\" true")]
    {
        let handler = async |Extension(flags): Extension<UserFlags>| {
            format!("{} {}", flags.context().get("targetingKey").unwrap(), flags.is_on("a"))
        };
        let layer =
            FlagsLayer::new(builder.build().unwrap(), |request| Context::new(request.uri.path()));
        let request =
            http::Request::get("/").header("baggage", "x=1").header("baggage", "fhub=a%3Dtrue");
        let mut app = Router::new().route("/", get(handler)).layer(layer);
        let response = app.call(request.body(Body::empty()).unwrap()).await.unwrap();
        assert_eq!(to_bytes(response.into_body(), 100).await.unwrap(), expected);
    }
}
