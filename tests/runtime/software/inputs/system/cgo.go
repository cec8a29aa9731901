// Uses C's heap from goroutines and from C's own threads, beside Go's handling of faults.
// With the argument "go" or "c", it crashes in code of that language.
package main

/*
#include <stdlib.h>
#include <string.h>
long from_threads(int count);
void crash(void);
*/
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"unsafe"
)

var nowhere *int

// recovered gives 1 once Go's SIGSEGV handler has turned a fault into a panic.
//
//export recovered
func recovered() (count C.long) {
	defer func() {
		if _, ok := recover().(runtime.Error); ok {
			count = 1
		}
	}()
	*nowhere = 1
	return 0
}

// churn grows C strings, and leaves them for another goroutine to free.
func churn(blocks chan<- *C.char) {
	for n := 0; n < 10000; n++ {
		block := C.CString(strings.Repeat("x", n%1000))
		blocks <- (*C.char)(C.realloc(unsafe.Pointer(block), C.size_t(1000+n)))
	}
}

func main() {
	if len(os.Args) > 1 {
		if os.Args[1] == "c" {
			C.crash()
		}
		*nowhere = 1
	}
	blocks := make(chan *C.char, 1000)
	for n := 0; n < 8; n++ {
		go churn(blocks)
	}
	var length C.size_t
	var panics C.long
	for n := 0; n < 8*10000; n++ {
		block := <-blocks
		length += C.strlen(block)
		C.free(unsafe.Pointer(block))
		if n%100 == 0 {
			panics += recovered()
		}
	}
	fmt.Println("length", length)
	fmt.Println("panics", panics)
	fmt.Println("panics on C's threads", C.from_threads(50))
}
