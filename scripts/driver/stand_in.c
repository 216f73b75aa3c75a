/* What CuPy calls in CUDA's runtime and driver, with the host's memory as the device's.
 *
 * Each function has the signature of the CuPy wrapper whose place it takes. So it is called with Python's lock held,
 * and releases it where the wrapper does. All work is done when its call returns. What a stream would
 * still be using by then is left to `trace`. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct Object Object;
extern Object _Py_NoneStruct;
extern void Py_IncRef(Object *), PyEval_RestoreThread(void *), *PyEval_SaveThread(void);

enum { OUT_OF_MEMORY = 2, LAUNCH_FAILURE = 719, HOST_TO_DEVICE = 1, ALIGNMENT = 512, NOT_ZERO = 99 };

/* Set from Python. Without `run_kernel`, a launch does nothing. */
Object *(*raise_status)(int status, int);
intptr_t (*load_module)(Object *machine_code);
int (*run_kernel)(intptr_t module, unsigned blocks, unsigned threads, unsigned shared_bytes, intptr_t stream,
                  int64_t **parameters);
void (*trace)(const char *method, intptr_t first, intptr_t second);
void (*observe)(const char *call);
size_t free_bytes;

static Object *done(const char *call) {
    if (observe && call) observe(call);
    Py_IncRef(&_Py_NoneStruct);
    return &_Py_NoneStruct;
}

/* Calls a method of `Lifetimes`. */
static void tell(const char *method, intptr_t first, intptr_t second) {
    if (trace) trace(method, first, second);
}

static Object *wait(void) {
    PyEval_RestoreThread(PyEval_SaveThread());
    return done("wait");
}

static intptr_t new_handle(void) {
    static intptr_t last = 16; /* Lower ones name the default streams. */
    return ++last;
}

int stand_in_getDevice(void) { return 0; }
int stand_in_getDeviceCount(void) { return 1; }
int stand_in_streamIsCapturing(void) { return 0; }
intptr_t stand_in_streamCreateWithFlags(void) { return done("new stream"), new_handle(); }
intptr_t stand_in_streamCreateWithPriority(void) { return stand_in_streamCreateWithFlags(); }
intptr_t stand_in_eventCreateWithFlags(void) { return new_handle(); }
float stand_in_eventElapsedTime(void) { return 1.0f; }
Object *stand_in__ensure_context(void) { return done(NULL); }
Object *stand_in_setDevice(void) { return done(NULL); }
Object *stand_in_streamDestroy(void) { return done(NULL); }
Object *stand_in_eventDestroy(void) { return done(NULL); }
Object *stand_in_eventRecord(intptr_t event, intptr_t stream) { return tell("record", event, stream), done("record"); }
Object *stand_in_moduleUnload(void) { return done(NULL); }
Object *stand_in_eventSynchronize(intptr_t event) { return tell("wait_for_event", event, 0), wait(); }
Object *stand_in_streamSynchronize(intptr_t stream) { return tell("wait_for_stream", stream, 0), wait(); }
intptr_t stand_in_moduleLoadData(Object *machine_code) { return load_module(machine_code); }
intptr_t stand_in_moduleGetFunction(intptr_t module) { return module; }

intptr_t stand_in_malloc(size_t bytes) {
    char *start = bytes <= free_bytes ? aligned_alloc(ALIGNMENT, (bytes / ALIGNMENT + 2) * ALIGNMENT) : NULL;
    if (!start) return (intptr_t)raise_status(OUT_OF_MEMORY, 0);
    *(size_t *)start = bytes;
    free_bytes -= bytes;
    if (run_kernel) memset(start + ALIGNMENT, NOT_ZERO, bytes);
    tell("allocate", (intptr_t)(start + ALIGNMENT), bytes);
    return (intptr_t)(start + ALIGNMENT);
}

Object *stand_in_free(char *address) {
    tell("free", (intptr_t)address, 0);
    free_bytes += *(size_t *)(address - ALIGNMENT);
    free(address - ALIGNMENT);
    return done(NULL);
}

intptr_t stand_in_hostAlloc(size_t bytes) {
    intptr_t address = (intptr_t)malloc(bytes);
    tell("allocate", address, bytes);
    return address;
}

Object *stand_in_freeHost(void *address) {
    tell("free", (intptr_t)address, 0);
    free(address);
    return done(NULL);
}

Object *stand_in_memcpyAsync(void *target, void *source, size_t bytes, int direction, intptr_t stream) {
    if (direction == HOST_TO_DEVICE) {
        tell("upload_from", (intptr_t)source, stream);
        tell("use", (intptr_t)target, stream);
    }
    void *thread = PyEval_SaveThread();
    memcpy(target, source, bytes);
    PyEval_RestoreThread(thread);
    return done(direction == HOST_TO_DEVICE ? "upload" : "download");
}

Object *stand_in_memsetAsync(void *target, int byte, size_t bytes, intptr_t stream) {
    tell("use", (intptr_t)target, stream);
    void *thread = PyEval_SaveThread();
    if (run_kernel) memset(target, byte, bytes);
    PyEval_RestoreThread(thread);
    return done("set");
}

Object *stand_in_launchKernel(intptr_t module, unsigned blocks, unsigned rows, unsigned layers, unsigned threads,
                              unsigned thread_rows, unsigned thread_layers, unsigned shared_bytes, intptr_t stream,
                              int64_t **parameters) {
    void *thread = PyEval_SaveThread();
    int failed = run_kernel && !run_kernel(module, blocks, threads, shared_bytes, stream, parameters);
    PyEval_RestoreThread(thread);
    return failed ? raise_status(LAUNCH_FAILURE, 0) : done("launch");
}
