use std::marker::PhantomData;
use std::ops::Deref;

/// A flag's key, type and default, written once. `D` is the default's type where a constant
/// cannot be a `T`.
///
/// ```
/// use flag_sdk::{Context, TestFlags, TypedFlag};
///
/// const MAX_ITEMS: TypedFlag<u32> = TypedFlag::new("max-items", 20);
/// const THEME: TypedFlag<String, &str> = TypedFlag::new("theme", "light");
///
/// let client = TestFlags::new().with(&MAX_ITEMS, 50).client();
/// let user = Context::new("user-123");
/// assert_eq!(client.value(&MAX_ITEMS, &user), 50);
/// assert_eq!(client.value(&THEME, &user), "light");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct TypedFlag<T, D = T> {
    key: &'static str,
    pub(crate) default: D,
    value: PhantomData<fn() -> T>,
}

impl<T, D: Clone + Into<T>> TypedFlag<T, D> {
    /// The flag `key`, which gives `default` when it has no value or one of another type.
    pub const fn new(key: &'static str, default: D) -> Self {
        Self { key, default, value: PhantomData }
    }

    /// The key.
    pub const fn key(&self) -> &'static str {
        self.key
    }

    /// The default.
    pub fn default_value(&self) -> T {
        self.default.clone().into()
    }
}

/// For the setters of [`TestFlags`](crate::TestFlags).
impl<T, D> From<&TypedFlag<T, D>> for String {
    fn from(flag: &TypedFlag<T, D>) -> Self {
        flag.key.to_owned()
    }
}

impl<T, D> From<TypedFlag<T, D>> for String {
    fn from(flag: TypedFlag<T, D>) -> Self {
        flag.key.to_owned()
    }
}

/// It stands for its key, as in `client.explain(&CHECKOUT, &user)`. A call that takes a key knows
/// nothing of the default, so read the flag with [`Client::value`](crate::Client::value).
impl<T, D> Deref for TypedFlag<T, D> {
    type Target = str;

    fn deref(&self) -> &str {
        self.key
    }
}

/// A flag whose JSON value is a `T`. Each of its values is decoded once, and then shared.
///
/// ```
/// use flag_sdk::{Context, JsonFlag, TestFlags};
///
/// #[derive(Default, serde::Deserialize)]
/// struct Search { limit: u32 }
///
/// const SEARCH: JsonFlag<Search> = JsonFlag::new("search", Search::default);
///
/// let client = TestFlags::new().with("search", serde_json::json!({"limit": 25})).client();
/// assert_eq!(client.json(&SEARCH, &Context::new("user-123")).limit, 25);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct JsonFlag<T> {
    key: &'static str,
    pub(crate) default: fn() -> T,
}

impl<T> JsonFlag<T> {
    /// The flag `key`, which gives what `default` does when it has no value or one of another type.
    pub const fn new(key: &'static str, default: fn() -> T) -> Self {
        Self { key, default }
    }
}

/// For the setters of [`TestFlags`](crate::TestFlags).
impl<T> From<&JsonFlag<T>> for String {
    fn from(flag: &JsonFlag<T>) -> Self {
        flag.key.to_owned()
    }
}

impl<T> From<JsonFlag<T>> for String {
    fn from(flag: JsonFlag<T>) -> Self {
        flag.key.to_owned()
    }
}

impl<T> Deref for JsonFlag<T> {
    type Target = str;

    fn deref(&self) -> &str {
        self.key
    }
}
