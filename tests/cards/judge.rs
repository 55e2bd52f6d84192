//! The rules that a repair must keep, on one damaged card.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::card::{Card, Survival, Survivors};
use crate::content::{is_blank, owner};
use crate::damage::sector;
use crate::peer::Peer;
use crate::promises::Change;
use crate::reader::Tree;
use crate::recorder::{Medium, SECTOR, Sector};
use crate::repair::{Ending, Repair, check};
use crate::shape::Format;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Panics,
    LosesReadableFile,
    WritesOnContent,
    PassesOverBlankCluster,
    KeepsLessThanPeer,
    PeerComplains,
    /// It writes although it refuses, or does not lead to `rescue`.
    RefusesBadly,
    CheckSaysOtherwise,
    BreaksPromise,
    CutsUnannounced,
    KeepsLessAfterCut,
    UnfinishedAfterCut,
}

/// What one repair has made of one card, or the sum for many.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub whole_before: usize,
    pub kept: usize,
    pub kept_in_place: usize,
    pub cards_with_loss: usize,
    pub cards_overwritten: usize,
    pub refusals: usize,
}

#[derive(Default)]
pub struct Verdict {
    pub ours: Counts,
    pub peers: Counts,
    pub promises_tested: usize,
    pub faults: Vec<(Fault, String)>,
}

/// Saves an image for a closer look, if that was asked for.
pub fn save(suffix: &str, image: &[u8]) {
    if let Ok(file) = std::env::var("USERFAT_CARD_FILE") {
        std::fs::write(file + suffix, image).unwrap();
    }
}

/// A damaged card, as it is before any repair.
pub struct Case<'a> {
    pub card: &'a Card,
    pub damage: &'a [Sector],
    pub tree: Tree,
    pub survivors: Survivors,
    /// For each cluster, whether a file's entry leads to it by any copy of the FAT.
    is_led_to: Vec<bool>,
}

impl<'a> Case<'a> {
    pub fn new(card: &'a Card, damage: &'a [Sector], image: &[u8]) -> Self {
        let shape = card.shape;
        let tree = Tree::read(image, shape, 0);
        let has_other = shape.format != Format::Exfat && image[shape.fat(0)] != image[shape.fat(1)];
        let other = has_other.then(|| Tree::read(image, shape, 1));
        let mut is_led_to = vec![false; shape.end];
        for file in tree.files().chain(other.iter().flat_map(Tree::files)) {
            file.clusters.iter().for_each(|&cluster| is_led_to[cluster] = true);
        }
        Self { card, damage, survivors: card.survivors(image, &tree), tree, is_led_to }
    }

    /// `medium` holds the damaged card, and is left so.
    pub fn judge(
        &self,
        medium: &mut Medium,
        repair: &Repair,
        peer: &Peer,
        random: &mut Rng,
    ) -> Verdict {
        let mut verdict = Verdict::default();
        let writes = Vec::from_iter(repair.writes().cloned());
        let (tree, kept) = medium.with(&writes, |after| self.read(after));
        let (peers_writes, peers_kept) = self.peers_repair(medium, peer);
        verdict.peers = self.count(&medium.0, &peers_writes, &peers_kept);
        verdict.ours = self.count(&medium.0, &writes, &kept);
        verdict.ours.refusals = usize::from(repair.ending != Ending::Clean);
        let peers_state = [self.damage, &peers_writes].concat();
        verdict.peers.refusals = usize::from(peer.complaint(&peers_state).is_some());

        let mut faults = Vec::new();
        let mut note = |fault, detail: Option<String>| faults.extend(detail.map(|it| (fault, it)));
        note(Fault::LosesReadableFile, self.missing(self.readable(), &kept));
        note(Fault::WritesOnContent, self.write_on_content(&medium.0, &writes));
        note(Fault::PassesOverBlankCluster, self.needless_write(medium, &writes, &tree));
        if let Ending::Refused(reason) = &repair.ending {
            let is_proper = writes.is_empty() && reason.contains("userfat rescue");
            note(Fault::RefusesBadly, (!is_proper).then(|| reason.clone()));
        } else {
            // `fsck.fat` takes an erased FAT for end marks, and so brings back removed files by chance.
            let whole = peers_kept
                .keys()
                .filter(|id| self.card.paths.contains_key(id))
                .map(|&id| (id, Survival::Padded));
            note(Fault::KeepsLessThanPeer, self.missing(whole, &kept));
        }
        if repair.ending == Ending::Clean {
            note(Fault::PeerComplains, peer.complaint(&[self.damage, &writes].concat()));
            let foretold = check(medium);
            let odd = |index| foretold.get(index) != repair.statements.get(index);
            let odd = (0..foretold.len().max(repair.statements.len())).find(|&it| odd(it));
            let both = |it| format!("{:?}, but {:?}", foretold.get(it), repair.statements.get(it));
            note(Fault::CheckSaysOtherwise, odd.map(both));
            medium.with(&writes, |after| {
                let shape = self.card.shape;
                let change =
                    Change { shape, before: &self.tree, after: &tree, image_after: &after.0 };
                // Where two files had one name, the path does not say which of them is meant.
                let renamed = repair.statements.iter().filter(|it| it.repair.starts_with("rename"));
                let renamed = Vec::from_iter(renamed.map(|it| &it.path));
                let clear = repair.statements.iter();
                let clear = clear
                    .filter(|it| it.repair.starts_with("rename") || !renamed.contains(&&it.path));
                let tested = clear.filter_map(|it| Some((it, change.keeps(it)?)));
                let tested = Vec::from_iter(tested);
                verdict.promises_tested = tested.len();
                let broken = tested.iter().find(|(_, is_kept)| !is_kept);
                note(Fault::BreaksPromise, broken.map(|(it, _)| format!("{it:?}")));
                let cut = change.unannounced(&repair.statements);
                note(Fault::CutsUnannounced, cut.map(|entry| entry.path.clone()));
            });
            let wanted = || kept.iter().map(|(&id, &it)| (id, it.min(Survival::Exact)));
            for (is_power_cut, name) in [(false, "a kill"), (true, "a power cut")] {
                let Some((event, arrived)) = repair.cut(is_power_cut, random) else { break };
                let (ending, again) = medium.with(&arrived, |cut| {
                    let second = Repair::of(cut);
                    let again = cut.with(second.writes(), |it| self.read(it).1);
                    if second.ending != Ending::Clean || self.missing(wanted(), &again).is_some() {
                        save(".cut", &cut.0);
                    }
                    (second.ending, again)
                });
                let when = |detail| format!("after {name} at event {event}: {detail}");
                note(Fault::KeepsLessAfterCut, self.missing(wanted(), &again).map(when));
                let unfinished = (ending != Ending::Clean).then(|| format!("{ending:?}"));
                note(Fault::UnfinishedAfterCut, unfinished.map(when));
            }
        }
        Verdict { faults, ..verdict }
    }

    fn read(&self, medium: &Medium) -> (Tree, Survivors) {
        let tree = Tree::read(&medium.0, self.card.shape, 0);
        let survivors = self.card.survivors(&medium.0, &tree);
        (tree, survivors)
    }

    fn peers_repair(&self, medium: &mut Medium, peer: &Peer) -> (Vec<Sector>, Survivors) {
        let mut writes = peer.repair(self.damage);
        let is_mended = |at: &usize| writes.iter().all(|(other, _)| other != at);
        let mended = Vec::from_iter(self.damage.iter().map(|it| it.0).filter(is_mended));
        writes.extend(mended.into_iter().map(|at| sector(&self.card.image, at)));
        let kept = medium.with(&writes, |after| self.read(after).1);
        (writes, kept)
    }

    /// The files that read with just their right bytes before the repair.
    fn readable(&self) -> impl Iterator<Item = (usize, Survival)> {
        let exact = self.survivors.iter().filter(|(_, it)| **it >= Survival::Exact);
        exact.map(|(&id, _)| (id, Survival::Exact))
    }

    fn missing(
        &self,
        wanted: impl Iterator<Item = (usize, Survival)>,
        kept: &Survivors,
    ) -> Option<String> {
        let mut missing = wanted.filter(|(id, least)| kept.get(id) < Some(least));
        let (id, _) = missing.next()?;
        let path = self.card.paths.get(&id).map_or("removed in an earlier round", |it| it);
        let state = if kept.contains_key(&id) { "padded" } else { "gone" };
        Some(format!("file {id} ({path}) is {state}, with {} more", missing.count()))
    }

    fn count(&self, image: &[u8], writes: &[Sector], kept: &Survivors) -> Counts {
        let is_live = |cluster| self.card.tree.files().any(|it| it.clusters.contains(&cluster));
        let mut overwritten = self.content_written(image, writes);
        Counts {
            whole_before: self.readable().count(),
            kept: kept.len(),
            kept_in_place: kept.values().filter(|&&it| it == Survival::InPlace).count(),
            cards_with_loss: self.missing(self.readable(), kept).iter().count(),
            cards_overwritten: overwritten.any(|(_, it)| self.is_led_to[it] || is_live(it)).into(),
            refusals: 0,
        }
    }

    /// The offsets and clusters of the writes that change a sector of the heap that is not blank.
    fn changes(&self, image: &[u8], writes: &[Sector]) -> impl Iterator<Item = (usize, usize)> {
        let shape = self.card.shape;
        let changes = writes.iter().filter(move |(at, new)| {
            let old = &image[*at..][..SECTOR];
            *at >= shape.data && old != &new[..] && !is_blank(old)
        });
        changes.map(move |(at, _)| (*at, 2 + (at - shape.data) / shape.cluster_size))
    }

    /// The same for sectors of files. An older copy of a directory's sector may look like one.
    fn content_written(
        &self,
        image: &[u8],
        writes: &[Sector],
    ) -> impl Iterator<Item = (usize, usize)> {
        self.changes(image, writes).filter(move |&(at, cluster)| {
            owner(&image[at..]).is_some() && self.card.tree.metadata().all(|it| it != cluster)
        })
    }

    fn write_on_content(&self, image: &[u8], writes: &[Sector]) -> Option<String> {
        let (at, cluster) = self.content_written(image, writes).find(|it| self.is_led_to[it.1])?;
        Some(format!("at {at:#x}, in cluster {cluster}, of file {}", owner(&image[at..])?))
    }

    /// A write on a cluster that holds something and has no owner, although a blank one stays free.
    fn needless_write(
        &self,
        medium: &mut Medium,
        writes: &[Sector],
        after: &Tree,
    ) -> Option<String> {
        let (shape, image) = (self.card.shape, &medium.0);
        let metadata = BTreeSet::from_iter(self.tree.metadata().chain(self.card.tree.metadata()));
        let others = self.changes(image, writes).filter(|(_, it)| {
            !metadata.contains(it)
                && !after.bitmap.contains(it)
                && self.tree.is_free(image, shape, *it)
        });
        let with_bytes = |(_, it)| (it, image[shape.cluster(it)].to_vec());
        let others = Vec::from_iter(others.map(with_bytes));
        let content = self.content_written(image, writes).find(|it| !self.is_led_to[it.1]);
        medium.with(writes, |medium| {
            let image = &medium.0;
            // A directory that is found and mended keeps some of its slots, but for their first bytes.
            let is_replaced = |(cluster, old): &&(usize, Vec<u8>)| {
                let mut slots = old.chunks(32).zip(image[shape.cluster(*cluster)].chunks(32));
                !slots.any(|(old, new)| !is_blank(&old[1..]) && old[1..] == new[1..])
            };
            let taken =
                content.map(|it| it.1).or(others.iter().find(is_replaced).map(|it| it.0))?;
            let blank = (2..shape.end).rev().find(|&it| {
                let is_unowned = !self.is_led_to[it] && !metadata.contains(&it);
                is_unowned && after.is_free(image, shape, it) && is_blank(&image[shape.cluster(it)])
            })?;
            Some(format!("cluster {taken} is written, and {blank} is blank"))
        })
    }
}
