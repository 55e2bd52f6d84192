//! The program shows a repair without writing it, and takes it back.

use crate::card::Card;
use crate::damage::Damage;
use crate::reader::Tree;
use crate::recorder::Medium;
use crate::shape::Format;
use crate::support::Image;

#[test]
fn a_repair_can_be_seen_first_and_undone() {
    for format in [Format::Fat(12), Format::Fat(16), Format::Fat(32), Format::Exfat] {
        let mut repaired = 0;
        for number in 0..2 {
            let card = Card::fill(format, number);
            let seeds = (number..).step_by(8).take(4);
            repaired += seeds.filter(|&seed| see_repair_and_undo(&card, seed)).count();
        }
        assert!(repaired >= 4, "only {repaired} {format} cards were repaired");
    }
}

/// Returns whether there was a whole repair.
fn see_repair_and_undo(card: &Card, seed: u64) -> bool {
    let (damage, _) = Damage::of_seed(card, seed);
    println!("{} seed {seed}: {}", card.shape.format, damage.description);
    let (disk, mut damaged) = (Image::blank(), Medium(card.image.clone().into()));
    damaged.apply(&damage.sectors);
    std::fs::write(disk.path(), &*damaged.0).unwrap();
    let seen = disk.try_sh("userfat cp -r --repaired disk.img:: seen");
    assert!(disk.bytes() == *damaged.0, "--repaired has written");

    let repair = disk.try_sh("userfat check --repair --undo saved disk.img");
    assert!([0, 1, 4].contains(&repair.status), "{repair:?}");
    let image = disk.bytes();
    if repair.status != 4 {
        assert_eq!(seen.status, 0, "{seen:?}");
        disk.sh("userfat cp -r disk.img:: repaired; diff -r seen repaired");
        let tree = Tree::read(&image, card.shape, 0);
        // The reader does not know the code page of short names.
        for file in tree.files().filter(|it| !it.path.contains(char::REPLACEMENT_CHARACTER)) {
            let clusters = file.clusters.iter().map(|&it| &image[card.shape.cluster(it)]);
            let copy = std::fs::read(disk.folder().join(format!("seen{}", file.path)));
            let wanted = &Vec::from_iter(clusters).concat()[..file.size];
            assert!(copy.is_ok_and(|it| it == wanted), "{} was not seen as it is", file.path);
        }
    }
    if image != *damaged.0 {
        disk.sh("userfat undo saved disk.img");
        assert!(disk.bytes() == *damaged.0, "undo has not restored every byte");
    }
    repair.status == 1
}
