// Forms the table of scaling.py from the element channels, which stay on the device.
//
// A thread sums one entry at a time. The sum is in float64, whatever the types at either end.

#include "common.cuh"

#ifndef GIVEN
#define GIVEN float  // the type of the element channels' real and imaginary parts
#endif

extern "C" __global__ void sum_tiles(
    Complex* __restrict__ columns,       // (drop, placement, polarisation, stream)
    const GIVEN* __restrict__ channels,  // (any drop, stream, polarisation, element, re | im)
    const int* __restrict__ drop_of,     // (drop,): its place in the channels
    const int* __restrict__ stream_of,   // (drop, stream): the stream that a row holds
    const double* __restrict__ scale,    // (drop, stream): the factor on a row
    const int* __restrict__ first,       // (placement + 1,): where each starts in the next two
    const int* __restrict__ element_of,
    const double* __restrict__ weights,  // (entry, re | im)
    int drops, int placements, int polarisations, int streams, int elements) {
    const Index count = Index(drops) * placements * polarisations * streams;
    const Index step = Index(gridDim.x) * blockDim.x;
    for (Index index = Index(blockIdx.x) * blockDim.x + threadIdx.x; index < count; index += step) {
        const Index column = index / streams, tile = column / polarisations;
        const Index drop = tile / placements, row = drop * streams + index % streams;
        const Index stream = Index(drop_of[drop]) * streams + stream_of[row];
        const Index port = stream * polarisations + column % polarisations;
        const GIVEN* own = channels + 2 * port * elements;
        const int placement = tile % placements;
        double re = 0, im = 0;
        for (int entry = first[placement]; entry < first[placement + 1]; ++entry) {
            const double a = own[2 * element_of[entry]], b = own[2 * element_of[entry] + 1];
            re += a * weights[2 * entry] - b * weights[2 * entry + 1];
            im += a * weights[2 * entry + 1] + b * weights[2 * entry];
        }
        columns[index] = {Real(re * scale[row]), Real(im * scale[row])};
    }
}
