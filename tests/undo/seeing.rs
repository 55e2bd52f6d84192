//! `--repaired` and `-o ro,repaired`, and a repair that is refused.

use crate::cards::*;
use crate::support::*;

#[test]
fn commands_show_what_a_repair_leaves_even_without_a_boot_sector_or_write_access() {
    let ruined = exfat();
    ruined.poke(0, &[0; 512]);
    for image in [fat(), exfat(), ruined] {
        let device = LoopDevice::new(&image.path(), "--read-only");
        let script = format!(
            "cp disk.img damaged.img; cp disk.img repaired.img
            exits 1 userfat check --repair repaired.img
            userfat cp -r repaired.img:: expected; test -d expected/FOUND.000
            for card in disk.img {:?}; do
                diff <(userfat ls -R --repaired $card | grep -v ::) <(userfat ls -R repaired.img | grep -v ::)
                userfat cat --repaired $card::/{{A,B}} | cmp - <(cat expected/{{A,B}})
                userfat cp -r --repaired $card:: seen; diff -r expected seen; rm -r seen
            done
            cmp disk.img damaged.img",
            device.0
        );
        run(&image, &script);
    }
}

#[test]
fn the_target_of_a_copy_is_not_taken_as_repaired() {
    let script = "userfat format new.img --size 2M
        userfat cp -r --repaired disk.img:: new.img::
        userfat ls new.img::/FOUND.000
        exits 1 userfat cp --repaired new.img::/A new.img::/C";
    assert_contains(&run(&fat(), script), "cannot be on the target's volume");
}

#[test]
fn a_mount_shows_it_too_and_never_becomes_writable() {
    for image in both() {
        let refusal = image.sh_fails("mkdir other; userfat mount -o repaired disk.img other");
        assert_contains(&refusal, "ro,repaired");
        let mount = image.mount("ro,repaired");
        mount.sh("cmp A ../A; cat B FOUND.000/* >/dev/null");
        mount.sh_fails("userfat mount -o remount,rw ../disk.img \"$PWD\"");
        mount.sh_fails("touch new");
        mount.unmount();
        image.sh("cmp disk.img damaged.img");
    }
}

#[test]
fn a_refused_repair_writes_nothing_and_its_advice_gets_the_files() {
    let image = fat();
    // No room is left for the copy that `B` needs.
    let raw = image.raw();
    (2..raw.cluster_count + 2)
        .filter(|&it| raw.fat(it) == 0)
        .for_each(|it| raw.set_fat(it, 0xFFF7));
    raw.write(raw.state_offset(), &[1]);
    let said = run(&image, "cp disk.img damaged.img; exits 4 userfat check --repair disk.img");
    let advice = said.split('`').rfind(|it| it.starts_with("userfat")).unwrap();
    let copied = image.try_sh(advice);
    assert!(advice.starts_with("userfat rescue") && copied.status < 2, "{advice}: {copied:?}");
    run(&image, "cmp DIR/live/A A; cmp DIR/live/DIR/INNER INNER");
    let seen = image.try_sh("userfat cp -r --repaired disk.img:: seen");
    assert_eq!((seen.status, seen.stderr.matches("as far as it got").count()), (1, 1), "{seen:?}");
    run(&image, "cmp seen/A A; cmp disk.img damaged.img; test ! -e state");
}
