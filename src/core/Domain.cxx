#include "brainwarp/core/Domain.h"

#include "kernels/Rows.h"

namespace itk::brainwarp
{
Domain::Domain(const Size3 & size, const std::function<Span(int, int)> & spanOf)
  : m_Layout(size)
{
  constexpr std::size_t LargestBlock = 32768; // voxels
  m_Spans.reserve(std::size_t{ 1 } * size[1] * size[2]);
  for (int z = 0; z < size[2]; ++z)
  {
    std::size_t filled = LargestBlock;
    for (int y = 0; y < size[1]; ++y)
    {
      Span span = spanOf(y, z);
      span = { std::max(span.begin, 0), std::min(span.end, size[0]) };
      m_Spans.push_back(span.IsEmpty() ? Span{} : span);
      if (span.IsEmpty())
      {
        continue;
      }
      if (filled >= LargestBlock)
      {
        m_Blocks.push_back({ z, { y, y } });
        filled = 0;
      }
      m_Blocks.back().rows.end = y + 1;
      filled += span.end - span.begin;
      m_Count += span.end - span.begin;
    }
  }
}

Domain Domain::Whole(const Size3 & size)
{
  return { size, [&](int, int) { return Span{ 0, size[0] }; } };
}

Domain Domain::Support(const ScalarVolume & plane)
{
  const Layout & layout = plane.GetLayout();
  return { layout.size, [&](int y, int z) {
            const float * row = plane.At(layout.Offset(0, y, z));
            Span span{ 0, layout.size[0] };
            while (!span.IsEmpty() && row[span.begin] == 0)
            {
              ++span.begin;
            }
            while (!span.IsEmpty() && row[span.end - 1] == 0)
            {
              --span.end;
            }
            return span;
          } };
}

Domain Domain::Dilated(int before, int after) const
{
  const Domain acrossRows(m_Layout.size, [&](int y, int z) {
    Span hull;
    for (int k = -after; k <= before; ++k)
    {
      hull = hull.Hull(this->GetSpan(y + k, z));
    }
    return hull;
  });
  return { m_Layout.size, [&](int y, int z) {
            Span hull;
            for (int k = -after; k <= before; ++k)
            {
              hull = hull.Hull(acrossRows.GetSpan(y, z + k));
            }
            return hull.IsEmpty() ? hull : Span{ hull.begin - before, hull.end + after };
          } };
}

Domain Domain::Trimmed(int before, int after, unsigned int dimension) const
{
  const Size3 & size = m_Layout.size;
  return { size, [&](int y, int z) {
            const bool inside =
              y >= before && y < size[1] - after && (dimension == 2 || (z >= before && z < size[2] - after));
            const Span span = this->GetSpan(y, z);
            return inside ? Span{ std::max(span.begin, before), std::min(span.end, size[0] - after) } : Span{};
          } };
}

void Multiply(const Matrix3 & matrix, const Domain & domain, Field & field)
{
  vnl_matrix_fixed<float, 3, 3> weights;
  std::copy(matrix.begin(), matrix.end(), weights.begin());
  const std::ptrdiff_t pitch = domain.GetLayout().rowStride;
  ParallelFor(domain.GetBlocks().size(), domain.Count(), [&](std::size_t b) {
    std::vector<float> product(3 * pitch);
    domain.ForRowsOf(domain.GetBlocks()[b], [&](const Row & row) {
      const auto rows = field.At(row.offset);
      for (int c = 0; c < 3; ++c)
      {
        kernels::WeightedSum(rows.data(), weights[c], 3, &product[c * pitch], row.n);
      }
      for (int c = 0; c < 3; ++c)
      {
        std::copy_n(&product[c * pitch], row.n, rows[c]);
      }
    });
  });
}

void ClearOutside(const Domain & inner, const Domain & outer, Field & field)
{
  outer.ForEachRow([&](const Row & row) {
    const Span kept = inner.GetSpan(row.y, row.z);
    for (float * values : field.At(row.offset))
    {
      std::fill(values, values + std::clamp(kept.begin - row.x, 0, row.n), 0.0F);
      std::fill(values + std::clamp(kept.end - row.x, 0, row.n), values + row.n, 0.0F);
    }
  });
}
} // namespace itk::brainwarp
