#include "brainwarp/core/Domain.h"

#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
/** A block ends with its slice, or once it has this many voxels, so that threads can share out a single slice too. */
constexpr std::size_t VoxelsPerBlock = 32768;
} // namespace

Domain::Domain(const Size3 & size, const std::function<Span(int, int)> & spanOf)
  : m_Layout(size)
{
  const Span wholeRow{ 0, size[0] };
  m_Spans.reserve(std::size_t{ 1 } * size[1] * size[2]);
  for (int z = 0; z < size[2]; ++z)
  {
    std::size_t voxelsInBlock = 0;
    for (int y = 0; y < size[1]; ++y)
    {
      const Span span = spanOf(y, z).Intersection(wholeRow);
      if (span.IsEmpty())
      {
        m_Spans.emplace_back();
        continue;
      }
      m_Spans.push_back(span);
      m_Count += span.Length();

      if (voxelsInBlock == 0 || voxelsInBlock >= VoxelsPerBlock)
      {
        m_Blocks.push_back({ z, { y, y } });
        voxelsInBlock = 0;
      }
      m_Blocks.back().rows.end = y + 1;
      voxelsInBlock += span.Length();
    }
  }
}

Domain Domain::Whole(const Size3 & size)
{
  const auto wholeRow = [&](int /*y*/, int /*z*/) { return Span{ 0, size[0] }; };
  return { size, wholeRow };
}

Domain Domain::Support(const ScalarVolume & volume)
{
  const Layout & layout = volume.GetLayout();
  const auto withoutZerosAtEnds = [&](int y, int z) {
    const float * values = volume.At(layout.Offset(0, y, z));
    Span span{ 0, layout.size[0] };
    while (!span.IsEmpty() && values[span.begin] == 0)
    {
      ++span.begin;
    }
    while (!span.IsEmpty() && values[span.end - 1] == 0)
    {
      --span.end;
    }
    return span;
  };
  return { layout.size, withoutZerosAtEnds };
}

Domain Domain::Dilated(int before, int after) const
{
  const auto grownAlongY = [&](int y, int z) {
    Span hull;
    for (int source = y - after; source <= y + before; ++source)
    {
      hull = hull.Hull(this->GetSpan(source, z));
    }
    return hull;
  };
  const Domain alongY(m_Layout.size, grownAlongY);

  const auto grownAlongZAndX = [&](int y, int z) {
    Span hull;
    for (int source = z - after; source <= z + before; ++source)
    {
      hull = hull.Hull(alongY.GetSpan(y, source));
    }
    return hull.IsEmpty() ? hull : Span{ hull.begin - before, hull.end + after };
  };
  return { m_Layout.size, grownAlongZAndX };
}

Domain Domain::Trimmed(int before, int after, unsigned int dimension) const
{
  const Size3 & size = m_Layout.size;
  const auto trimmedRow = [&](int y, int z) {
    const bool keepsRow = y >= before && y < size[1] - after;
    const bool keepsSlice = dimension == 2 || (z >= before && z < size[2] - after);
    if (!keepsRow || !keepsSlice)
    {
      return Span{};
    }
    return this->GetSpan(y, z).Intersection({ before, size[0] - after });
  };
  return { size, trimmedRow };
}

bool IsFinite(const ScalarVolume & volume)
{
  const auto countNonFinite = [&](const Row & row) {
    const float * values = volume.At(row.offset);
    return static_cast<double>(
      std::count_if(values, values + row.n, [](float value) { return !std::isfinite(value); }));
  };
  return Domain::Whole(volume.GetLayout().size).Sum(countNonFinite) == 0;
}

void Multiply(const Matrix3 & matrix, const Domain & domain, Field & field)
{
  vnl_matrix_fixed<float, 3, 3> weights;
  std::copy(matrix.begin(), matrix.end(), weights.begin());
  const std::ptrdiff_t rowStride = domain.GetLayout().rowStride;
  domain.ForEachBlock([&](const Block & block) {
    std::vector<float> product(3 * rowStride);
    domain.ForRowsOf(block, [&](const Row & row) {
      const auto components = field.At(row.offset);
      for (int c = 0; c < 3; ++c)
      {
        kernels::WeightedSum(components.data(), weights[c], 3, &product[c * rowStride], row.n);
      }
      for (int c = 0; c < 3; ++c)
      {
        std::copy_n(&product[c * rowStride], row.n, components[c]);
      }
    });
  });
}

void ClearOutside(const Domain & inner, const Domain & outer, Field & field)
{
  outer.ForEachRow([&](const Row & row) {
    const Span kept = inner.GetSpan(row.y, row.z);
    const int keptBegin = std::clamp(kept.begin - row.x, 0, row.n);
    const int keptEnd = std::clamp(kept.end - row.x, 0, row.n);
    for (float * values : field.At(row.offset))
    {
      std::fill(values, values + keptBegin, 0.0F);
      std::fill(values + keptEnd, values + row.n, 0.0F);
    }
  });
}
} // namespace itk::brainwarp
