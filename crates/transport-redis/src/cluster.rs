//! Which node of a cluster has a key, as far as its nodes have told us.

use flag_repo::Error;
use futures_util::future::select_ok;
use redis::{RedisError, Value, from_redis_value_ref};

use crate::link::{Link, redis_error};
use crate::storage_error;
use crate::target::{Address, Target};

const SLOTS: usize = 16_384;
/// Nodes come and go, so past this many the map starts again.
const MOST_NODES: usize = 4096;

#[derive(Default)]
pub(crate) struct SlotMap {
    /// Every node that has been named, replicas too.
    pub(crate) nodes: Vec<Address>,
    /// For each slot, its primary's place among the nodes.
    owners: Vec<Option<u16>>,
}

impl SlotMap {
    pub(crate) fn owner(&self, key: &[u8]) -> Option<&Address> {
        self.nodes.get(usize::from((*self.owners.get(slot_of(key))?)?))
    }

    pub(crate) fn assign(&mut self, slots: std::ops::RangeInclusive<usize>, owner: Address) {
        let owner = self.place_of(owner);
        self.owners.resize(SLOTS, None);
        if let Some(owners) = self.owners.get_mut(slots) {
            owners.fill(Some(owner));
        }
    }

    /// Forgets what a node had, so that the others are asked.
    pub(crate) fn unassign(&mut self, node: &Address) {
        let Self { nodes, owners } = self;
        for owner in owners {
            owner.take_if(|place| nodes.get(usize::from(*place)) == Some(node));
        }
    }

    fn place_of(&mut self, node: Address) -> u16 {
        if self.nodes.len() >= MOST_NODES {
            *self = Self::default();
        }
        let place = self.nodes.iter().position(|known| *known == node).unwrap_or_else(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        });
        place as u16
    }

    /// Reads the answer of the node `asked` to `CLUSTER SLOTS`.
    fn read(ranges: &[Vec<Value>], asked: &Address) -> Option<Self> {
        let mut map = Self::default();
        for range in ranges {
            let [first, last, nodes @ ..] = range.as_slice() else { return None };
            for (index, node) in nodes.iter().enumerate() {
                let [host, port, ..] = node.as_sequence()? else { return None };
                let host: Option<String> = from_redis_value_ref(host).ok()?;
                let node =
                    address(&host.unwrap_or_default(), from_redis_value_ref(port).ok()?, asked);
                if index == 0 {
                    map.assign(
                        from_redis_value_ref(first).ok()?..=from_redis_value_ref(last).ok()?,
                        node,
                    );
                } else {
                    map.place_of(node);
                }
            }
        }
        Some(map)
    }
}

/// Connects to whichever of `nodes` answers first, so that a silent one delays nothing. A user with
/// no right to `CLUSTER SLOTS` gets no map, and learns it from redirections.
pub(crate) async fn connect(
    target: &Target,
    nodes: &[Address],
) -> Result<(Link, Option<SlotMap>), Error> {
    if nodes.is_empty() {
        return Err(storage_error("the URL has no host"));
    }
    let attempts = nodes.iter().map(|node| {
        Box::pin(async move {
            let link = Link::open(target, node, &target.login).await?;
            match link.query::<Vec<Vec<Value>>>(redis::cmd("CLUSTER").arg("SLOTS")).await {
                Ok(ranges) => Ok((link, SlotMap::read(&ranges, node))),
                Err(error) if error.is_io_error() => Err(redis_error(&error)),
                Err(_) => Ok((link, None)),
            }
        })
    });
    select_ok(attempts).await.map(|(first, _)| first)
}

/// The slot and the node that a `MOVED` or an `ASK` from the node `asked` names.
pub(crate) fn redirection(error: &RedisError, asked: &Address) -> Option<(usize, Address)> {
    let (node, slot) = error.redirect_node()?;
    let (host, port) = node.rsplit_once(':')?;
    Some((slot.into(), address(host.trim_matches(['[', ']']), port.parse().ok()?, asked)))
}

/// A node that does not know its own host leaves it empty.
fn address(host: &str, port: u16, asked: &Address) -> Address {
    match asked {
        Address::Tcp(asked, _) if host.is_empty() => Address::Tcp(asked.clone(), port),
        _ => Address::Tcp(host.to_owned(), port),
    }
}

/// The CRC-16 of the key, or of its part in braces.
fn slot_of(key: &[u8]) -> usize {
    let tag = || {
        let after = &key[key.iter().position(|byte| *byte == b'{')? + 1..];
        Some(&after[..after.iter().position(|byte| *byte == b'}')?]).filter(|tag| !tag.is_empty())
    };
    let mut crc = 0_u16;
    for byte in tag().unwrap_or(key) {
        crc ^= u16::from(*byte) << 8;
        for _ in 0..8 {
            crc = if crc & 0x8000 == 0 { crc << 1 } else { (crc << 1) ^ 0x1021 };
        }
    }
    usize::from(crc) % SLOTS
}
