#ifndef brainwarp_kernels_Lanes_h
#define brainwarp_kernels_Lanes_h

namespace itk::brainwarp::kernels
{
/** The most floats that a kernel handles at once.
 *
 * A kernel given n elements may read and write RoundUp(n) of them, so every row is padded. */
constexpr int MaximumLanes = 8;

constexpr int RoundUp(int n) { return (n + MaximumLanes - 1) / MaximumLanes * MaximumLanes; }
} // namespace itk::brainwarp::kernels

#endif
