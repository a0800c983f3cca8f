#ifndef itkThresholdedDifferenceOfGaussiansImageFilter_h
#define itkThresholdedDifferenceOfGaussiansImageFilter_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/core/Smoothing.h"
#include "itkWholeImageFilter.h"

namespace itk
{
/** \class ThresholdedDifferenceOfGaussiansImageFilter
 * \brief 1 where an image is darker than its surroundings, and 0 elsewhere, as in Liu, Chen and Chen.
 *
 * A voxel is 1 if the image smoothed by the wider Gaussian exceeds that by the narrower by more than Threshold.
 * In a T1 scan these are the sulci, the grey matter and the rims of the ventricles.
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
    auto * out = this->GetOutput()->GetBufferPointer();
    const auto threshold = static_cast<float>(m_Threshold);
    brainwarp::Domain::Whole(grid.size).ForEachRow([&](const brainwarp::Row & row) {
      // Where the image is constant, the two differ by rounding alone.
      std::transform(wide.At(row.offset), wide.At(row.offset + row.n), narrow.At(row.offset),
                     out + row.n * (row.y + std::ptrdiff_t{ 1 } * row.z * grid.size[1]),
                     [=](float a, float b) { return a - b > threshold + 2e-6F * std::abs(a); });
    });
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "FWHM: " << m_WideFWHM << " and " << m_NarrowFWHM << '\n';
    os << indent << "Threshold: " << m_Threshold << '\n';
  }

private:
  double m_WideFWHM{ 4 };
  double m_NarrowFWHM{ 3 };
  double m_Threshold{ 0 };
};
} // namespace itk

#endif
