/* Additions to GNU ld's own script, for the shared library.

   A fault in a file's mapping makes the 64 KiB around it resident, as far as the mapping reaches.
   So what every process reads lies together, and the rest lies apart. */

/* The loader reads this mapping anyway. That leaves the unwinding tables alone in theirs. */
SECTIONS {
  .rodata : { *(.rodata .rodata.*) }
} INSERT AFTER .rela.plt;

/* Code that a program of small blocks does not run, the least likely last. */
SECTIONS {
  .text.seldom : {
    *(.text*._Z*N6temper10LargePaths* .text*._Z*N6temper4Heap*reallocate_large*)
    *(.text*._Z*N6temper9LargeHeap*[0-9]allocate* .text*._Z*N6temper9LargeHeap*[0-9]re*)
    *(.text*._Z*N6temper9LargeHeap*4move* .text*._Z*N6temper9LargeHeap*6shrink*)
    *(.text*._Z*N6temper9LargeHeap*count_in* .text*._Z*N6temper9LargeHeap*huge_pages*)
    *(.text*._Z*6temper11LargeCanary* .text*._Z*N6temper8Registry* .text*._Z*N6temper7AvlTree*)
    *(.text*._Z*N6temper10Retirement* .text*._Z*N6temper5Mover* .text*._Z*N6temper5Spans*)
    *(.text*._Z*N6temper5Stash* .text*._Z*N6temper8Outlines*)

    /* Samples, and their stacks. */
    *(.text*._Z*N6temper7Samples*with_lock*SamplePaths* .text*._Z*N6temper11SamplePaths*reallocate*)
    *(.text*._Z*N6temper10SamplePool* .text*._Z*N6temper6Places* .text*.*claim_bare*)
    *os_stack.o(.text*.*4Walk* .text*.*capture_stack* .text*.*read_context*)
    *os_frame_rule.o(.text*)

    /* Wide strings. */
    *api_copies_shared.o(.text*.*wc[ps]* .text*.*wmem* .text*.*swprintf* .text*.*fgetws*)
    *api_copies_shared.o(.text*._ZN6temper6copies*I*wE*)

    /* Statistics, limits and reports. */
    *api_statistics.o(.text*)
    *api_locking.o(.text*)
    *(.text*._Z*N6temper5State*[0-9]reclaim* .text*._Z*N6temper5State*give_up_idle*)
    *(.text*._Z*N6temper5State*populate* .text*.*would_fit* .text*.*could_map*)
    *(.text*.*write_report* .text*.*7explain* .text*._Z*N6temper6Report[4-9]*)
    *os_fault.o(.text*)
    *os_module.o(.text*.*6Module* .text*.*headers_of*)
  }
} INSERT AFTER .text;
