//! The partitions of a disk, and what each holds.

use serde_json::Value;
use userfat::{ErrorKind, FatType, MemoryDevice, Partition, partitions, partitions_of_device};

use crate::pi_image;
use crate::support::*;

/// Lists them in both ways, and compares the table's side with what `sfdisk` says.
#[track_caller]
fn listed(image: &Image) -> Vec<Partition> {
    let ours = partitions(image.path()).unwrap();
    assert_eq!(ours, partitions_of_device(MemoryDevice::new(image.bytes())).unwrap());
    let theirs: Value = serde_json::from_str(&image.sh("sfdisk --json disk.img")).unwrap();
    let theirs = theirs["partitiontable"]["partitions"].as_array().unwrap();
    assert_eq!(ours.len(), theirs.len());
    for (ours, theirs) in ours.iter().zip(theirs) {
        assert_eq!(theirs["node"], format!("disk.img{}", ours.number));
        assert_eq!(
            [&theirs["start"], &theirs["size"]],
            [ours.offset / 512, ours.size / 512].each_ref()
        );
        let their_type = format!("{:0>2}", theirs["type"].as_str().unwrap());
        assert!(their_type.eq_ignore_ascii_case(&ours.partition_type), "{ours:?}");
        assert_eq!(theirs["name"].as_str(), ours.name.as_deref());
        assert_eq!(theirs["bootable"] == true, ours.is_bootable);
    }
    ours
}

fn contents(partitions: &[Partition]) -> Vec<(&str, bool)> {
    partitions.iter().map(|it| (it.content, it.has_volume)).collect()
}

#[test]
fn a_raspberry_pi_image_has_fat_and_ext() {
    let image = pi_image();
    image.sh("mv raspios.img disk.img");
    assert_eq!(contents(&listed(&image)), [("FAT32", true), ("ext4", true)]);
    image.sh("truncate -s 40M disk.img");
    assert_eq!(contents(&partitions(image.path()).unwrap())[1], ("missing", false));
}

#[test]
fn content_goes_by_the_bytes_and_not_by_the_type() {
    let image = Image::blank();
    image.sh("truncate -s 9M disk.img
              printf '1M,2M,83,*\\n3M,6M,05\\n4M,1M,0c\\n6M,1M,0c\\n' | sfdisk -q disk.img
              mkfs.fat --offset 2048 disk.img 2048
              truncate -s 1M swap; mkswap swap; dd if=swap of=disk.img bs=1M seek=6 conv=notrunc");
    let expected = [("FAT12", true), ("extended", false), ("blank", false), ("Linux swap", false)];
    assert_eq!(contents(&listed(&image)), expected);
}

#[test]
fn a_gpt_has_names_and_an_esp() {
    let image = Image::blank();
    image.sh("truncate -s 6M disk.img
              printf 'label: gpt\\nsize=2M,type=U,name=Bööt\\nsize=1M,name=data\\n' | sfdisk -q disk.img");
    assert_eq!(Vec::from_iter(listed(&image).iter().map(|it| it.is_esp)), [true, false]);
}

#[test]
fn a_bare_volume_has_none_but_what_cannot_be_read_is_an_error() {
    let image = Image::new(FatType::Fat12);
    assert_eq!(partitions(image.path()).unwrap(), []);
    image.sh("gzip -k disk.img");
    let error = partitions(image.folder().join("disk.img.gz")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unrecognized);
    assert_contains(&error.to_string(), "disk.img.gz: is in gzip format");
    assert_contains(&partitions("none.img").unwrap_err().to_string(), "none.img: cannot open");
}
