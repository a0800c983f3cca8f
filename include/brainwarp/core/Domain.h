#ifndef brainwarp_Domain_h
#define brainwarp_Domain_h

#include "brainwarp/core/Parallel.h"
#include "brainwarp/core/ScalarVolume.h"
#include <algorithm>
#include <vector>

namespace itk::brainwarp
{
/** The voxels begin <= x < end of a row. */
struct Span
{
  int begin = 0;
  int end = 0;

  bool IsEmpty() const { return end <= begin; }

  Span Hull(const Span & other) const
  {
    if (this->IsEmpty() || other.IsEmpty())
    {
      return this->IsEmpty() ? other : *this;
    }
    return { std::min(begin, other.begin), std::max(end, other.end) };
  }
};

/** A run of n voxels from (x, y, z), which is at `offset` in every plane of that size. */
struct Row
{
  int x;
  int y;
  int z;
  int n;
  std::ptrdiff_t offset;
};

/** Neighbouring rows of one slice: the unit of parallel work. */
struct Block
{
  int z;
  Span rows;
};

/** The part of a grid that is worth visiting, as one span a row. A brain fills under half of its box.
 *
 * The blocks depend on the spans alone, never on the number of threads. */
class Domain
{
public:
  Domain() = default;

  /** `spanOf(y, z)` is clipped to the size. */
  Domain(const Size3 & size, const std::function<Span(int, int)> & spanOf);

  static Domain Whole(const Size3 & size);

  /** The voxels that are not zero. */
  static Domain Support(const ScalarVolume & plane);

  /** Grown by `before` voxels towards lower indices and `after` towards higher, along each axis. */
  Domain Dilated(int before, int after) const;

  /** Without the first `before` and last `after` voxels along each of the first `dimension` axes of the grid. */
  Domain Trimmed(int before, int after, unsigned int dimension) const;

  const Layout & GetLayout() const { return m_Layout; }
  const std::vector<Block> & GetBlocks() const { return m_Blocks; }
  std::size_t Count() const { return m_Count; }

  /** Empty outside the grid. */
  Span GetSpan(int y, int z) const
  {
    const Size3 & size = m_Layout.size;
    return y < 0 || z < 0 || y >= size[1] || z >= size[2] ? Span{} : m_Spans[y + std::size_t{ 1 } * z * size[1]];
  }

  Row GetRow(int y, int z) const
  {
    const Span span = this->GetSpan(y, z);
    return { span.begin, y, z, span.end - span.begin, m_Layout.Offset(span.begin, y, z) };
  }

  template <typename TVisit>
  void ForRowsOf(const Block & block, const TVisit & visit) const
  {
    for (int y = block.rows.begin; y < block.rows.end; ++y)
    {
      if (const Row row = this->GetRow(y, block.z); row.n > 0)
      {
        visit(row);
      }
    }
  }

  /** In parallel. */
  template <typename TVisit>
  void ForEachRow(const TVisit & visit) const
  {
    ParallelFor(m_Blocks.size(), m_Count, [&](std::size_t b) { this->ForRowsOf(m_Blocks[b], visit); });
  }

  /** Adds up `width` sums, to which visit(row, sums) adds each row's share. */
  template <typename TVisit>
  std::vector<double> Accumulate(std::size_t width, const TVisit & visit) const
  {
    // Blocks share a partial result in groups, so that small domains do not pay for a histogram a slice.
    const std::size_t groups = std::min(m_Blocks.size(), 1 + m_Count / 16384);
    std::vector<std::vector<double>> parts(groups);
    ParallelFor(groups, m_Count, [&](std::size_t g) {
      std::vector<double> sums(width);
      for (std::size_t b = g * m_Blocks.size() / groups; b < (g + 1) * m_Blocks.size() / groups; ++b)
      {
        this->ForRowsOf(m_Blocks[b], [&](const Row & row) { visit(row, sums.data()); });
      }
      parts[g] = std::move(sums);
    });
    std::vector<double> total(width);
    for (const auto & part : parts)
    {
      std::transform(part.begin(), part.end(), total.begin(), total.begin(), std::plus<>());
    }
    return total;
  }

  template <typename TVisit>
  double Sum(const TVisit & visit) const
  {
    return this->Accumulate(1, [&](const Row & row, double * sum) { *sum += visit(row); })[0];
  }

private:
  Layout m_Layout;
  std::vector<Span> m_Spans;
  std::vector<Block> m_Blocks;
  std::size_t m_Count = 0;
};

/** Copies voxels that lie x fastest, without padding, `step` elements apart. */
template <typename TValue>
ScalarVolume ReadVolume(const TValue * values, const Size3 & size, std::size_t step = 1)
{
  ScalarVolume plane(size);
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const TValue * from = values + step * size[0] * (row.y + std::size_t{ 1 } * row.z * size[1]);
    float * to = plane.At(row.offset);
    for (int x = 0; x < row.n; ++x)
    {
      to[x] = static_cast<float>(from[step * x]);
    }
  });
  return plane;
}

/** The reverse of ReadVolume. */
template <typename TValue>
void WriteVolume(const ScalarVolume & plane, TValue * values, std::size_t step = 1)
{
  const Size3 & size = plane.GetLayout().size;
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const float * from = plane.At(row.offset);
    TValue * to = values + step * size[0] * (row.y + std::size_t{ 1 } * row.z * size[1]);
    for (int x = 0; x < row.n; ++x)
    {
      to[step * x] = static_cast<TValue>(from[x]);
    }
  });
}

/** field <- matrix field, on a domain. */
void Multiply(const Matrix3 & matrix, const Domain & domain, Field & field);

/** Sets the field to zero in `outer`, except where `inner` is. */
void ClearOutside(const Domain & inner, const Domain & outer, Field & field);
} // namespace itk::brainwarp

#endif
