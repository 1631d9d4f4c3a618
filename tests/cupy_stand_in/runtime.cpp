// The calls to CUDA's runtime and driver that CuPy needs an answer to. All others get `succeed`.
#include <dlfcn.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace {
enum Status { OK = 0, INVALID = 1, NO_MEMORY = 2 };
constexpr int DEVICES = 2, VERSION = 12090;
constexpr size_t MEMORY = size_t{4} << 30, ALIGNMENT = 512;
thread_local int current_device;
std::atomic<long> handles;

template <class T, class V>
Status answer(T* where, V value) {
  *where = (T)value;
  return OK;
}
Status new_handle(void** handle) { return answer(handle, 4096 + 8 * ++handles); }
using Kernel = void (*)(void**);
}  // namespace

extern "C" {
long kernels, fills, copies, uploads, downloads, uploaded_bytes;
bool opened[DEVICES];  // Whether a device was chosen, or given memory or work.

Status succeed() { return OK; }
const char* cudaGetErrorName(int status) { return status == NO_MEMORY ? "out of memory" : "invalid"; }
const char* cudaGetErrorString(int status) { return cudaGetErrorName(status); }

// Devices
Status cudaGetDeviceCount(int* count) { return answer(count, DEVICES); }
Status cudaGetDevice(int* device) { return answer(device, current_device); }
Status cudaSetDevice(int device) {
  if (device >= DEVICES) return INVALID;
  opened[device] = true;
  return answer(&current_device, device);
}
Status cudaDeviceCanAccessPeer(int* can) { return answer(can, false); }
Status cudaDriverGetVersion(int* version) { return answer(version, VERSION); }
Status cudaRuntimeGetVersion(int* version) { return answer(version, VERSION); }
Status cudaDeviceGetAttribute(int* value, int attribute) {
  switch (attribute) {
    case 1: return answer(value, 1024);  // threads in a block
    case 16: return answer(value, 64);   // multiprocessors
    case 75: return answer(value, 8);    // compute capability
    default: return answer(value, 0);
  }
}

// Memory. New memory holds NaN, so that reading it before writing it shows.
Status cudaMalloc(void** pointer, size_t size) {
  opened[current_device] = true;
  if (size > MEMORY || posix_memalign(pointer, ALIGNMENT, size)) return NO_MEMORY;
  memset(*pointer, 0xff, size);
  return OK;
}
Status cudaFree(void* pointer) { return free(pointer), OK; }
Status cudaHostAlloc(void** pointer, size_t size) { return cudaMalloc(pointer, size); }
Status cudaFreeHost(void* pointer) { return cudaFree(pointer); }
Status cudaMemGetInfo(size_t* unused, size_t* total) { return answer(unused, *total = MEMORY); }
Status cudaPointerGetAttributes(void* attributes) { return memset(attributes, 0, 24), OK; }
Status cudaMemset(void* to, int value, size_t size) { return ++fills, memset(to, value, size), OK; }
Status cudaMemsetAsync(void* to, int value, size_t size) { return cudaMemset(to, value, size); }
Status cudaMemcpy(void* to, void* from, size_t size, int direction) {
  ++(direction == 1 ? uploads : direction == 2 ? downloads : copies);
  if (direction == 1) uploaded_bytes += size;
  return memmove(to, from, size), OK;
}
Status cudaMemcpyAsync(void* to, void* from, size_t size, int direction) {
  return cudaMemcpy(to, from, size, direction);
}

// Streams and events. All work is done by the time that its call returns.
Status cuCtxGetCurrent(void** context) { return answer(context, 1024); }
Status cudaEventCreate(void** event) { return new_handle(event); }
Status cudaEventCreateWithFlags(void** event) { return new_handle(event); }
Status cudaStreamCreate(void** stream) { return new_handle(stream); }
Status cudaStreamCreateWithFlags(void** stream) { return new_handle(stream); }
Status cudaStreamIsCapturing(void*, int* capturing) { return answer(capturing, false); }

// Kernels. A module is a shared library whose function `launch` unpacks the arguments.
Status cuModuleLoad(void** module, const char* path) {
  if (!(*module = dlopen(path, RTLD_NOW))) fputs(dlerror(), stderr), abort();
  return OK;
}
Status cuModuleGetFunction(void** kernel, void* module) { return answer(kernel, dlsym(module, "launch")); }
Status cuFuncGetAttribute(int* value) { return answer(value, 1024); }
Status cuLaunchKernel(Kernel kernel, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned,
                      unsigned, unsigned, void*, void** arguments) {
  opened[current_device] = true;
  if (!blocks || !threads) return INVALID;
  return ++kernels, kernel(arguments), OK;
}
}
