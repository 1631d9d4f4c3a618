// CUDA C++ for a grid of one block of one thread, which a grid-stride loop is content with.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include <initializer_list>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __host__
#define __shared__
#define __forceinline__ inline
#define __align__(bytes) alignas(bytes)
#define __syncthreads()
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
#define __ffs __builtin_ffs
#define CUDART_NAN NAN

constexpr struct {
  unsigned x, y, z;
} threadIdx{0, 0, 0}, blockIdx{0, 0, 0}, blockDim{1, 1, 1}, gridDim{1, 1, 1};

template <class A, class B> auto min(A a, B b) { return b < a ? b : a; }
template <class A, class B> auto max(A a, B b) { return a < b ? b : a; }
inline float __int_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline double __longlong_as_double(unsigned long long bits) { return __builtin_bit_cast(double, bits); }

// A launch hands over an array with the address of each argument. Braces evaluate in order.
template <class... Arguments>
void unpack(void (*kernel)(Arguments...), void** next) {
  struct Call {
    Call(void (*kernel)(Arguments...), Arguments... arguments) { kernel(arguments...); }
  };
  Call{kernel, *static_cast<Arguments*>(*next++)...};
}

#include <cupy/complex.cuh>
#include <cupy/carray.cuh>
