#ifndef itkThresholdedDifferenceOfGaussiansImageFilter_h
#define itkThresholdedDifferenceOfGaussiansImageFilter_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/core/Smoothing.h"
#include "itkWholeImageFilter.h"

namespace itk
{
/** \class ThresholdedDifferenceOfGaussiansImageFilter
 * \brief 1 where an image is darker than its surroundings, and 0 elsewhere, as in Liu, Chen and Chen (2010), equation
 * 2.
 *
 * A voxel is 1 if the image smoothed by the wider Gaussian exceeds that by the narrower by more than Threshold.
 * In a T1 scan these are the sulci, the grey matter and the rims of the ventricles.
 *
 * Call Update again after changing an input or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT ThresholdedDifferenceOfGaussiansImageFilter
  : public WholeImageFilter<TInputImage, TOutputImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(ThresholdedDifferenceOfGaussiansImageFilter);

  using Self = ThresholdedDifferenceOfGaussiansImageFilter;
  using Superclass = WholeImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(ThresholdedDifferenceOfGaussiansImageFilter, WholeImageFilter);

  /** Full widths at half maximum, in physical units; 4 and 3 by default. */
  brainwarpSettingMacro(WideFWHM, double, 0, 1e30);
  brainwarpSettingMacro(NarrowFWHM, double, 0, 1e30);

  /** In the image's units; 0 by default. */
  brainwarpSettingMacro(Threshold, double, -1e300, 1e300);

protected:
  ThresholdedDifferenceOfGaussiansImageFilter() = default;
  ~ThresholdedDifferenceOfGaussiansImageFilter() override = default;

  void GenerateWholeOutput(const brainwarp::Grid & grid) override
  {
    if (m_WideFWHM <= m_NarrowFWHM)
    {
      itkExceptionMacro("WideFWHM must be larger than NarrowFWHM.");
    }
    const brainwarp::ScalarVolume image = brainwarp::ReadVolume(this->GetInput()->GetBufferPointer(), grid.size);
    const brainwarp::ScalarVolume wide = brainwarp::Smoothed(image, grid, m_WideFWHM / brainwarp::FullWidthPerSigma);
    const brainwarp::ScalarVolume narrow =
      brainwarp::Smoothed(image, grid, m_NarrowFWHM / brainwarp::FullWidthPerSigma);

    const auto isDarker = [threshold = static_cast<float>(m_Threshold)](float surroundings, float centre) {
      return surroundings - centre > threshold + Rounding * std::abs(surroundings);
    };
    auto * output = this->GetOutput()->GetBufferPointer();
    brainwarp::Domain::Whole(grid.size).ForEachRow([&](const brainwarp::Row & row) {
      const std::ptrdiff_t rowsBefore = row.y + std::ptrdiff_t{ row.z } * grid.size[1];
      const float * surroundings = wide.At(row.offset);
      std::transform(surroundings, surroundings + row.n, narrow.At(row.offset), output + rowsBefore * row.n, isDarker);
    });
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "FWHM: " << m_WideFWHM << " and " << m_NarrowFWHM << '\n';
    os << indent << "Threshold: " << m_Threshold << '\n';
  }

private:
  /** Where the image is constant, the two smoothed ones differ by up to this share of it. */
  static constexpr float Rounding = 2e-6F;

  double m_WideFWHM{ 4 };
  double m_NarrowFWHM{ 3 };
  double m_Threshold{ 0 };
};
} // namespace itk

#endif
