#ifndef brainwarp_Prefetch_h
#define brainwarp_Prefetch_h

#include "brainwarp/core/Domain.h"
#include <hwy/cache_control.h>

namespace itk::brainwarp
{
/** Asks for the run two rows further on, for a loop that is about to work on the one at `offset`.
 *
 * Rows of a domain are a few cache lines long, with gaps between them, and a kernel walks a dozen planes at once.
 * The processor's own prefetcher loses track, and without this the kernels mostly wait for memory. */
inline void PrefetchAhead(std::ptrdiff_t offset, int n, const ScalarVolume & plane)
{
  constexpr int CacheLine = 16; // floats
  const Layout & layout = plane.GetLayout();
  const std::ptrdiff_t begin = offset + 2 * layout.rowStride;
  const std::ptrdiff_t end = std::min(begin + n + CacheLine, layout.sliceStride * layout.size[2]);
  for (std::ptrdiff_t at = begin; at < end; at += CacheLine)
  {
    hwy::Prefetch(plane.At(at));
  }
}

inline void PrefetchAhead(std::ptrdiff_t offset, int n, const Field & field)
{
  for (const ScalarVolume & plane : field.components)
  {
    PrefetchAhead(offset, n, plane);
  }
}

/** Skips null. */
template <typename TPlanes>
void PrefetchAhead(std::ptrdiff_t offset, int n, const TPlanes * planes)
{
  if (planes != nullptr)
  {
    PrefetchAhead(offset, n, *planes);
  }
}

template <typename... TPlanes>
void PrefetchAhead(const Row & row, const TPlanes &... planes)
{
  (PrefetchAhead(row.offset, row.n, planes), ...);
}

/** For a kernel that also reads the next row and slice. */
inline void PrefetchNeighbours(const Row & row, const Field & field)
{
  const Layout & layout = field.GetLayout();
  PrefetchAhead(row.offset + layout.rowStride, row.n, field);
  PrefetchAhead(row.offset + layout.rowStride + layout.sliceStride, row.n, field);
}
} // namespace itk::brainwarp

#endif
