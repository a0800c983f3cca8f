#ifndef itkNormalizedConvolutionImageFilter_h
#define itkNormalizedConvolutionImageFilter_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/filters/NormalizedConvolution.h"
#include "itkWholeImageFilter.h"

namespace itk
{
/** \class NormalizedConvolutionImageFilter
 * \brief Smooths and fills an image or a field whose values each have a certainty, as in Suarez, Westin and others
 * (2002), section 3.3.
 *
 * About each voxel it fits a constant, or a plane, by least squares weighted by the certainty times a Gaussian
 * applicability, and gives the fit's value there. Where no certainty is within reach it gives 0. A value of certainty 0
 * is not read, and may be NaN. Pixels are scalars, or itk::Vectors.
 *
 * Call Update again after changing an input or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT NormalizedConvolutionImageFilter : public WholeImageFilter<TInputImage, TOutputImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(NormalizedConvolutionImageFilter);

  using Self = NormalizedConvolutionImageFilter;
  using Superclass = WholeImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(NormalizedConvolutionImageFilter, WholeImageFilter);

  using CertaintyImageType = Image<float, TInputImage::ImageDimension>;

  /** On the input's grid. */
  itkSetInputMacro(CertaintyImage, CertaintyImageType);
  itkGetInputMacro(CertaintyImage, CertaintyImageType);

  /** Of the applicability, in physical units; 1 by default. */
  brainwarpSettingMacro(Sigma, double, 0, 1e30);

  /** How many sigmas the applicability reaches along each axis; 5 by default. */
  brainwarpSettingMacro(Truncation, double, 1, 6);

  /** 0, the default, for a constant, and 1 for a plane. */
  brainwarpSettingMacro(Order, unsigned int, 0, 1);

  /** Lets the result fade smoothly to 0 where the certainty is under this share of its mean. 0 by default. */
  brainwarpSettingMacro(Damping, double, 0, 1e30);

protected:
  NormalizedConvolutionImageFilter() { this->AddRequiredInputName("CertaintyImage"); }
  ~NormalizedConvolutionImageFilter() override = default;

  void GenerateWholeOutput(const brainwarp::Grid & grid) override
  {
    const CertaintyImageType * certainty = this->GetCertaintyImage();
    if (!grid.Matches(brainwarp::GridOf(*certainty, certainty->GetBufferedRegion())))
    {
      itkExceptionMacro("The certainty must be on the input's grid.");
    }
    const brainwarp::NormalizedConvolution::Settings settings{ m_Sigma, m_Truncation, m_Order, m_Damping };
    const brainwarp::NormalizedConvolution convolution(
      grid, brainwarp::ReadVolume(certainty->GetBufferPointer(), grid.size), settings);

    // The components of a vector are interleaved, and are filtered one at a time.
    using InputValue = typename NumericTraits<typename TInputImage::PixelType>::ValueType;
    using OutputValue = typename NumericTraits<typename TOutputImage::PixelType>::ValueType;
    const auto * input = reinterpret_cast<const InputValue *>(this->GetInput()->GetBufferPointer());
    auto * output = reinterpret_cast<OutputValue *>(this->GetOutput()->GetBufferPointer());
    const unsigned int components = this->GetInput()->GetNumberOfComponentsPerPixel();
    for (unsigned int component = 0; component < components; ++component)
    {
      brainwarp::ScalarVolume values = brainwarp::ReadVolume(input + component, grid.size, components);
      convolution.Apply(values);
      brainwarp::WriteVolume(values, output + component, components);
    }
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Sigma: " << m_Sigma << '\n';
    os << indent << "Truncation: " << m_Truncation << '\n';
    os << indent << "Order: " << m_Order << '\n';
    os << indent << "Damping: " << m_Damping << '\n';
  }

private:
  double m_Sigma{ 1 };
  double m_Truncation{ 5 };
  unsigned int m_Order{ 0 };
  double m_Damping{ 0 };
};
} // namespace itk

#endif
