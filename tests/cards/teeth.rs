//! The judge can fail: a sound repair is spoiled in one way for each rule.

use fastrand::Rng;
use userfat::FindingKind;

use crate::card::Card;
use crate::content::{is_blank, owner};
use crate::damage::{dirty_flag, sector};
use crate::judge::{Case, Fault};
use crate::peer::Peer;
use crate::reader::{Entry, set_checksum};
use crate::recorder::{Event, Medium, SECTOR, Sector};
use crate::repair::{Ending, Repair, Statement};
use crate::shape::Format;

#[test]
fn spoiled_repairs_of_fat_are_caught() {
    spoil_repairs(Format::Fat(12));
}

#[test]
fn spoiled_repairs_of_exfat_are_caught() {
    spoil_repairs(Format::Exfat);
}

fn spoil_repairs(format: Format) {
    let card =
        (0..).map(|it| Card::fill(format, it)).find(|it| free_clusters(it).is_some()).unwrap();
    let (shape, peer) = (card.shape, Peer::new(&card));
    let (flag, bit) = dirty_flag(format);
    let damage = edit(&card.image, |image| image[flag] |= bit);
    let mut medium = Medium(card.image.clone().into());
    medium.apply(&damage);
    let (case, sound) = (Case::new(&card, &damage, &medium.0), Repair::of(&medium));
    let mut faults = |repair: &Repair| {
        let verdict = case.judge(&mut medium, repair, &peer, &mut Rng::with_seed(1));
        Vec::from_iter(verdict.faults.into_iter().map(|(fault, _)| fault))
    };
    assert_eq!(faults(&sound), []);
    let mut expect = |fault, repair: Repair| {
        let found = faults(&repair);
        assert!(found.contains(&fault), "{fault:?} is not among {found:?}");
    };
    let ending_with = |change: &dyn Fn(&mut [u8])| {
        let log = [sound.log.clone(), vec![Event::Write(edit(&card.image, change))]].concat();
        Repair { log, ..sound.clone() }
    };
    // Nearly every cut leaves the change in place, and a whole run takes it back.
    let passing_through = |change: &dyn Fn(&mut [u8])| {
        let changed = edit(&card.image, change);
        let back = changed.iter().map(|&(at, _)| sector(&card.image, at)).collect();
        let detour = [Event::Write(changed), Event::Flush].into_iter().cycle().take(200);
        let log = detour.chain([Event::Write(back)]).chain(sound.log.clone()).collect();
        Repair { log, ..sound.clone() }
    };

    let file = card.tree.files().find(|it| it.clusters.len() > 2).unwrap();
    let last = shape.cluster(*file.clusters.last().unwrap()).start;
    let removal =
        ending_with(&|image| image[file.slots[0]] = if format == Format::Exfat { 5 } else { 0xE5 });
    expect(Fault::LosesReadableFile, removal.clone());
    expect(Fault::KeepsLessThanPeer, removal.clone());
    expect(Fault::PeerComplains, removal);
    expect(Fault::LosesReadableFile, ending_with(&|image| image[last + 20] ^= 1));
    expect(Fault::WritesOnContent, ending_with(&|image| image[last + 20] ^= 1));
    let used = shape.cluster(free_clusters(&card).unwrap().0);
    expect(Fault::PassesOverBlankCluster, ending_with(&|image| image[used.clone()].fill(0)));
    expect(Fault::CutsUnannounced, ending_with(&|image| set_size(image, format, file, 100)));
    expect(Fault::RefusesBadly, Repair { ending: Ending::Refused("no".into()), ..sound.clone() });
    expect(Fault::KeepsLessAfterCut, passing_through(&|image| image[last] ^= 1));
    expect(Fault::UnfinishedAfterCut, passing_through(&|image| image[..24 * SECTOR].fill(0)));
    expect(Fault::BreaksPromise, Repair { log: Vec::new(), ..sound.clone() });
    expect(Fault::CheckSaysOtherwise, Repair { statements: Vec::new(), ..sound.clone() });
    let free = free_clusters(&card).unwrap().1 as u64;
    for words in [
        "cut it to 7 bytes",
        "rename it to X",
        "remove this name",
        "save it in FOUND.000",
        "mark each as in use",
    ] {
        let statement = Statement {
            kind: FindingKind::WrongSize,
            path: Some(file.path.clone()),
            clusters: std::iter::once(free..free + 1).collect(),
            description: String::new(),
            repair: words.to_owned(),
        };
        expect(Fault::BreaksPromise, Repair { statements: vec![statement], ..sound.clone() });
    }
}

/// A free cluster with a removed file's content, and a blank one.
fn free_clusters(card: &Card) -> Option<(usize, usize)> {
    let bytes = |cluster| &card.image[card.shape.cluster(cluster)];
    let mut free = (2..card.shape.end).filter(|&it| card.tree.is_free(&card.image, card.shape, it));
    free.clone().find(|&it| owner(bytes(it)).is_some()).zip(free.find(|&it| is_blank(bytes(it))))
}

fn set_size(image: &mut [u8], format: Format, file: &Entry, size: u32) {
    if format != Format::Exfat {
        return image[file.slots[0] + 28..][..4].copy_from_slice(&size.to_le_bytes());
    }
    for field in [8, 24] {
        image[file.slots[1] + field..][..4].copy_from_slice(&size.to_le_bytes());
    }
    let sum = set_checksum(image, &file.slots);
    image[file.slots[0] + 2..][..2].copy_from_slice(&sum.to_le_bytes());
}

/// The sectors that `change` changes.
fn edit(image: &[u8], change: impl Fn(&mut [u8])) -> Vec<Sector> {
    let mut changed = image.to_vec();
    change(&mut changed);
    let differs = |&at: &usize| changed[at..][..SECTOR] != image[at..][..SECTOR];
    (0..image.len()).step_by(SECTOR).filter(differs).map(|at| sector(&changed, at)).collect()
}
