/*
 * Puts what the usual calls need on as few pages as possible. Where the kernel isolates its page
 * tables, each page touched after a system call is a TLB miss, and those outweigh the
 * instructions. A name that is missing here costs only speed.
 */
SECTIONS
{
  .text : ALIGN(4096)
  {
    /* Transfers. */
    *(.text.read .text.write .text.pread64 .text.pwrite64 .text.lseek64)
    *(.text.read_file* .text.write_file* .text.*_searched* .text.fast_* .text.tree_find_gap)
    *(.text.finds_nothing* .text.tree_find .text.*_checked .text.access_* .text.operand_* .text.pass)
    *(.text.announce* .text.check* .text.may_be_stopped* .text.end_operands* .text.call_refresh .text.sys_offset)

    /* Lock requests. */
    *(.text.fcntl .text.fcntl64 .text.locking .text.fcntl_checked* .text.lock_command* .text.lockf_checked*)
    *(.text.descriptor_identify .text.descriptor_recall* .text.offset_now .text.range_of_request)
    *(.text.sys_readable .text.sys_call .text.sys_now_coarse .text.read_clock*)
    *(.text.request_apply .text.lock_for* .text.call_begin .text.call_end .text.slots_are_ours*)
    *(.text.acquire .text.attempt* .text.sleep_prepare .text.registry_is_reachable)
    *(.text.classes_meeting .text.wait_for_io .text.slot_next_busy .text.slot_read .text.sleepers_wake)
    *(.text.release_announce .text.release_range .text.release_now* .text.kernel_place .text.place*)
    *(.text.lockset_publish .text.lockset_release .text.sweep_makes_room_to_release .text.cut*)
    *(.text.edit_* .text.begin_changing* .text.seek .text.seek.* .text.rebuild* .text.take_node*)
    *(.text.writable* .text.summarise* .text.balance* .text.child_of* .text.node_summarise)
    *(.text.tree_search .text.node_matches* .text.pool_take .text.pool_free)
    *(.text.report .text.lockset_commit .text.find_entry* .text.find_like* .text.merge* .text.rotate*)

    /* All the rest, because valgrind and its like look for code in one section of this name. */
    *(.text .text.*)
  }
}
INSERT BEFORE .fini;

/* The large arrays go last, so that the small variables and the first descriptors share a page. */
SECTIONS
{
  .bss.large (NOLOAD) : { *(.bss.low_descriptors) *(.bss.handlers) *(.bss.strings) }
  .bss.unshared (NOLOAD) : { *(.bss.unshared) }
}
INSERT AFTER .bss;
